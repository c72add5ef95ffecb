"""Living in a user's process: threads, forks, signals and processors."""

import os
import re
import shutil
import subprocess
import sys
import threading
from importlib.util import find_spec

import numpy as np
import pytest
from support import run_python, stack
from threadpoolctl import threadpool_info, threadpool_limits

import aodl
from aodl._base import machine

pytestmark = [
    pytest.mark.filterwarnings("ignore::aodl.ConvergenceWarning"),
    pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's process controls"),
]
ESTIMATORS = ["AODL", "baselines.CMOD", "baselines.SeDiL", "baselines.OSubDiL"]


@pytest.mark.system
@pytest.mark.parametrize("name", ESTIMATORS)
@pytest.mark.parametrize("llvm_handlers", ["TRUE", "FALSE"])  # scikit-learn turns them off
def test_a_forked_pool_encodes_after_a_threaded_fit(name, llvm_handlers):
    script = f"""
        import multiprocessing, aodl
        X = aodl.datasets.make_synthetic(12).X
        model = aodl.{name}(max_nnz=20, max_iter=2, n_threads=2).fit(X)
        with multiprocessing.get_context("fork").Pool(2) as pool:
            parts = pool.map_async(model.encode, [X[:6], X[6:]]).get(60)
        print((parts[1].Z == model.encode(X[6:]).Z).all())
    """
    assert run_python(script, env=os.environ | {"KMP_INIT_AT_FORK": llvm_handlers}) == "True"


@pytest.mark.system
@pytest.mark.parametrize("name", [*ESTIMATORS, "admm"])
def test_ctrl_c_stops_endless_work_and_leaves_the_model(name):
    # Left alone, each call takes minutes. CPU time tells the delay, whatever else is running.
    script = f"""
        import os, signal, threading, time, numpy as np, aodl
        signal.signal(signal.SIGINT, signal.default_int_handler)
        X = np.random.default_rng(0).standard_normal((4, 120, 120))
        if {name!r} == "admm":
            model = aodl.AODL(rank=20, alpha=1, solver="admm", max_iter=1, n_threads=1)
        else:
            model = aodl.{name}(max_nnz=600, max_iter=1, n_threads=1)
        left = model.fit(X[:1]).left_
        model.set_params(max_iter=10**6, tol=0)
        sent = []
        def interrupt():
            sent.append(time.process_time())
            os.kill(os.getpid(), signal.SIGINT)
        many = np.broadcast_to(X[0], (10**5, 120, 120))
        for call, data in ((model.fit, X), (model.encode, many)):
            threading.Timer(0.3, interrupt).start()
            try:
                call(data)
            except KeyboardInterrupt:
                print(time.process_time() - sent[-1] < 1, model.left_ is left)
    """
    assert run_python(script).split() == ["True"] * 4


def test_the_gil_is_released_while_coding():
    X = np.random.default_rng(0).standard_normal((40, 100, 100))
    model = aodl.AODL.from_dictionaries(np.eye(100), np.eye(100), max_nnz=2000, n_threads=1)
    worker, inside = threading.Thread(target=model.encode, args=(X,)), set()
    worker.start()
    while worker.is_alive():
        if frame := sys._current_frames().get(worker.ident):
            inside.add(frame.f_code.co_name)
    assert "run" in inside  # the function that calls the core


@pytest.mark.system
def test_affinity_and_omp_num_threads_limit_the_threads():
    show = "import aodl; print(aodl.build_info()['threads'])"
    pin = "import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]); "
    assert run_python(pin + show, env=os.environ | {"OMP_NUM_THREADS": "8"}) == "1"
    assert run_python(show, env=os.environ | {"OMP_NUM_THREADS": "1"}) == "1"


def test_threadpoolctl_limits_the_threads_and_is_left_as_it_was():
    with threadpool_limits(1):
        assert aodl.build_info()["threads"] == 1
    before = threadpool_info()
    aodl.AODL(max_iter=1, n_threads=3).fit(stack())
    assert threadpool_info() == before


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/a/b", {"a/cpu.max": "100000 100000", "a/b/cpu.max": "max 100000"}, 1),
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_a_cgroup_quota_limits_the_threads(groups, files, expected, tmp_path, monkeypatch):
    for name, text in {"list": groups, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(machine, "CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(machine, "CGROUP_LIST", tmp_path / "list")
    monkeypatch.setattr(machine, "cpu_quota", machine.cpu_quota.__wrapped__)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))
    assert machine.cpu_count() == expected


@pytest.mark.system
@pytest.mark.skipif(not shutil.which("objdump"), reason="needs objdump")
@pytest.mark.parametrize("module", ["_core_baseline", "scan"])
def test_what_every_processor_loads_has_no_avx_instruction(module):
    if find_spec(f"aodl._native.{module}") is None:
        pytest.skip("built for this processor alone")
    command = ["objdump", "-d", "--no-show-raw-insn", find_spec(f"aodl._native.{module}").origin]
    listing = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert len(listing) > 10_000
    assert not re.search(r"\tv\w+ .*%[xyz]mm", listing)


@pytest.mark.system
def test_the_instruction_set_can_be_chosen_and_hardly_matters():
    script = """
        import aodl
        model = aodl.AODL(rank=3, alpha=0.05, max_iter=3).fit(aodl.datasets.make_synthetic(10).X)
        print(aodl.build_info()["isa"], model.history_["objective"][-1])
    """
    isas = aodl.build_info()["available_isas"]
    lines = [run_python(script, env=os.environ | {"AODL_ISA": isa}).split() for isa in isas]
    assert tuple(line[0] for line in lines) == isas
    assert float(lines[0][1]) == pytest.approx(float(lines[-1][1]), rel=1e-3)
    refusal = "try: import aodl\nexcept ImportError as error: print(error)"
    assert "AODL_ISA is 'neon'" in run_python(refusal, env=os.environ | {"AODL_ISA": "neon"})


@pytest.mark.system
@pytest.mark.parametrize("pinning", [{"OMP_PROC_BIND": "true"}, {"OMP_PLACES": "threads"}])
def test_pinned_threads_are_all_used(pinning):
    free = {k: v for k, v in os.environ.items() if not k.startswith("OMP_")}
    show = "import aodl; print(aodl.build_info()['threads'])"
    assert run_python(show, env=free | pinning) == str(machine.cpu_count())


@pytest.mark.system
def test_the_blas_limit_is_right_across_python_threads():
    script = """
        import threading, numpy as np
        from concurrent.futures import ThreadPoolExecutor
        from threadpoolctl import threadpool_info, threadpool_limits
        import aodl
        def blas():
            return max(i["num_threads"] for i in threadpool_info() if i["user_api"] == "blas")
        def fit(*steps):
            callback = lambda model: [step() for step in steps] and None
            aodl.AODL(alpha=0.1, max_iter=1, tol=0, callback=callback).fit(np.ones((2, 3, 3)))
        before, seen = blas(), []
        look = lambda: seen.append(blas())
        pool, (a_in, b_in, a_out) = ThreadPoolExecutor(2), (threading.Event() for _ in range(3))
        fit(look)
        a = pool.submit(fit, look, a_in.set, b_in.wait)
        a_in.wait()
        b = pool.submit(fit, b_in.set, a_out.wait, look)  # outlasts the fit that set the limit
        a.result(), a_out.set(), b.result()
        restored = blas() == before
        with threadpool_limits(1):
            look()
        print(seen, restored)
    """
    env = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    assert run_python(script, env=env) == "[1, 1, 1, 1] True"
