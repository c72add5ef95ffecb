"""Blocks, streams and checkpoints feed the one loop, and give its result."""

import numpy as np
import pytest
from support import assert_same_codes, assert_same_models, run_python, stack, with_gaps

import aodl
from aodl._coding.coder import Coder
from aodl._data import samples
from aodl._models import checkpoint, encoding
from aodl._storage import container

pytestmark = pytest.mark.filterwarnings("ignore::aodl.ConvergenceWarning")


def test_small_blocks_give_the_same_bits(monkeypatch, tmp_path):
    X = with_gaps(stack(25))
    whole = aodl.AODL(max_nnz=15, max_iter=6).fit(X)
    codes, filled = whole.encode(X), whole.impute(X)
    monkeypatch.setattr(samples, "VIEW_BYTES", 3 * X[0].nbytes)
    blocked = aodl.AODL(max_nnz=15, max_iter=6).fit(X)
    assert_same_models(blocked, whole)
    assert_same_codes(blocked.encode(X), codes)
    out = np.lib.format.open_memmap(tmp_path / "out.npy", "w+", X.dtype, X.shape)
    np.testing.assert_array_equal(blocked.impute(X, out=out), filled)
    np.testing.assert_array_equal(blocked.decode(codes, out=out), whole.decode(codes))


def test_out_is_checked():
    X = stack()
    model = aodl.AODL(max_nnz=9, max_iter=1).fit(X)
    with pytest.raises(ValueError, match="out shares memory with X"):
        model.impute(X, out=X)
    with pytest.raises(ValueError, match="out must be a writeable array of floats of shape"):
        model.decode(model.codes_, out=X[1:])


@pytest.mark.parametrize("batch", [1, 10, 140])
def test_partial_fit_comes_within_three_percent_of_fit(batch):
    X = np.nan_to_num(aodl.datasets.load_oslo_bike().X[:, :30])
    train, test = np.delete(X, np.s_[3::8], axis=0), X[3::8]
    model = aodl.AODL(max_nnz=40)
    for at in range(0, len(train), batch):
        assert len(model.partial_fit(train[at : at + batch]).codes_) == len(train[at : at + batch])
    assert model.score(test) > 1.03 * aodl.AODL(max_nnz=40).fit(train).score(test)


@pytest.mark.parametrize("first", [5, 130])
def test_a_stream_goes_on_after_save_and_load(first, tmp_path):
    X = with_gaps(stack(150), 0.1)
    model = aodl.AODL(max_iter=3).partial_fit(X[:first])
    model.save(tmp_path / "model")
    copy = aodl.load(tmp_path / "model")
    assert_same_models(copy.partial_fit(X[130:]), model.partial_fit(X[130:]))


def test_a_stream_names_a_useless_alpha_or_batch():
    model = aodl.AODL(alpha=1e6)
    for _ in range(2):
        with pytest.warns(UserWarning, match="made every code zero"):
            model.partial_fit(stack())
    with pytest.raises(ValueError, match="X has no observed cell"):
        model.partial_fit(stack(2) * np.nan)


def test_a_stream_refines_given_dictionaries():
    X = stack(60)
    model = aodl.AODL.from_dictionaries(np.eye(9), np.eye(11), max_nnz=12)
    before = model.score(X[50:])
    assert model.partial_fit(X[:50]).score(X[50:]) > before


@pytest.mark.system
@pytest.mark.parametrize("goal", [{}, {"max_nnz": 15}])
def test_a_killed_fit_resumes_to_the_same_result(goal, tmp_path):
    X, path = with_gaps(stack(20)), tmp_path / "work"
    np.save(tmp_path / "X.npy", X)
    script = f"""
        import os, sys, numpy as np, aodl
        die = lambda model: model.n_iter_ == 7 and os.kill(os.getpid(), 9)
        model = aodl.AODL(max_iter=12, tol=0, callback=die, **{goal})
        model.fit(np.load(sys.argv[1]), checkpoint=sys.argv[2])
    """
    run_python(script, tmp_path / "X.npy", path, status=-9)
    with pytest.raises(ValueError, match="was made with other data or settings"):
        aodl.AODL(max_iter=12, tol=0, **goal).fit(2 * X, checkpoint=path)
    seen = []
    resumed = aodl.AODL(max_iter=12, tol=0, callback=lambda m: seen.append(m.n_iter_), **goal)
    whole = aodl.AODL(max_iter=12, tol=0, **goal).fit(X)
    assert_same_models(resumed.fit(X, checkpoint=path), whole)
    assert_same_codes(resumed.codes_, whole.codes_)
    assert seen[0] > 1
    assert not path.exists()


def test_a_checkpoint_without_the_newer_fields_resumes(tmp_path):
    def fail(model):
        raise KeyboardInterrupt

    X, path = stack(), tmp_path / "work"
    with pytest.raises(KeyboardInterrupt):
        aodl.AODL(alpha=0.3, max_iter=4, callback=fail).fit(X, checkpoint=path)
    kind, state = container.read(path)
    for name in ("relax", "patience", "subset"):  # release 0.1 wrote none of these, and no losses
        del state["plan"][name]
    container.write(path, kind, state | {"progress": state["progress"][:3]})
    resumed = aodl.AODL(alpha=0.3, max_iter=4).fit(X, checkpoint=path)
    assert_same_models(resumed, aodl.AODL(alpha=0.3, max_iter=4).fit(X))


def test_an_interrupted_encode_resumes_to_the_same_result(monkeypatch, tmp_path):
    X, starts = stack(20), []
    model = aodl.AODL(max_nnz=15, max_iter=2, n_threads=1).fit(X)
    whole, run = model.encode(X), Coder.run

    def fail_once(self, block, *more):
        starts.append(int(np.flatnonzero((block[0] == X).all((1, 2)))[0]))
        if len(starts) == 3:
            raise KeyboardInterrupt
        return run(self, block, *more)

    monkeypatch.setattr(encoding, "COPY_BYTES", 5 * X[0].nbytes)
    monkeypatch.setattr(checkpoint, "_WORK_PER_SAVE", 0)
    monkeypatch.setattr(Coder, "run", fail_once)
    with pytest.raises(KeyboardInterrupt):
        model.encode(X, checkpoint=tmp_path / "work")
    assert_same_codes(model.encode(X, checkpoint=tmp_path / "work"), whole)
    assert starts == [0, 5, 10, 10, 15]


def test_a_checkpoint_never_replaces_another_file(tmp_path):
    (tmp_path / "notes").write_text("keep me")
    with pytest.raises(ValueError, match="not a file that aodl saved"):
        aodl.AODL().fit(stack(), checkpoint=tmp_path / "notes")
    assert (tmp_path / "notes").read_text() == "keep me"


@pytest.mark.system
def test_the_last_sample_of_over_two_billion_cells_is_right(tmp_path):
    X = np.memmap(tmp_path / "sparse", np.float32, "w+", shape=(2**31 // 4096 + 2, 64, 64))
    X[-1] = stack(1, (64, 64))[0]
    model = aodl.AODL.from_dictionaries(np.eye(64, 8), np.eye(64, 8), max_nnz=10)
    codes = model.encode(X)
    assert_same_codes(codes[-1], model.encode(np.array(X[-1:])))
    assert codes.nnz.sum() == codes.nnz[-1] > 0
    (tmp_path / "sparse").unlink()
