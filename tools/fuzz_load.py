"""Fuzz aodl.load with damaged copies of files that it saves itself.

    python tools/fuzz_load.py --seconds 180

A case damages raw bytes, which load must refuse, or changes the header or the arrays and signs the
file anew. Whatever then loads is used. Refusals are ValueError, or a MemoryError that states the
size; a wrong constructor argument may also give its usual TypeError on use. Anything else is a
fault, as is a case that is slow or takes much memory. Exits with 1 if there was a fault.
"""

import argparse
import copy
import faulthandler
import hashlib
import itertools
import json
import pickle
import random
import resource
import shutil
import signal
import struct
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from importlib import import_module
from pathlib import Path

import numpy as np
import xarray as xr

import aodl
from aodl._storage import loading

CASE_SECONDS = 5  # of processor time
CASE_BYTES = 200e6
SPARE_ADDRESS_SPACE = 2 << 30
PREFIX = struct.Struct("<8sIQ")
NUMBERS = [0, 1, -1, 2, 7, 1000, 10**6, 2**31 - 1, 2**31, 2**63, 10**400]
NUMBERS += [0.5, -0.5, 1e-320, 1e308, float("inf"), float("nan")]
VALUES = [*NUMBERS, None, True, "", "auto", "admm", "\ud800", [], [1, 2], [[]], {}, {"dict": {}}]
DTYPES = ["<f2", "<f4", "<f8", "<f16", "<i4", "<i8", "<u8", "|i1", "|b1", "|S4", "<U1", "<M8[s]"]


class Fault(BaseException):
    """Not an Exception, so that the library cannot swallow it."""


def make_seeds(folder):
    """Samples, and for each saved file its bytes and the model that decodes it."""
    X = aodl.datasets.make_synthetic(8, (5, 6), rank=2, nnz=(4, 4), snr=20).X
    X[0, 1, 2] = np.nan
    coords = {"day": np.arange(8).astype("M8[D]"), "node": list("abcde"), "slot": np.arange(6)}
    labelled = xr.DataArray(X, coords, attrs={"unit": "cars"})
    quick = {"max_iter": 2, "init": "tucker"}
    models = [
        aodl.AODL(max_nnz=8, **quick).fit(labelled),
        aodl.AODL((7, 4), 2, alpha=(0.1, 0.2), solver="admm", **quick).fit(X),
        aodl.AODL(**quick).partial_fit(X.astype(np.float32)),
        aodl.AODL(center=True, **quick).fit(X.astype(np.float32)),
        aodl.AODL(max_error=0.3, nonnegative=True, **quick).fit(np.abs(X)),
        aodl.AODL.from_dictionaries(np.eye(5), np.eye(6)),
        aodl.baselines.CMOD(coder="admm", alpha=0.1, **quick).fit(X),
    ]
    for kind, home in loading._HOMES.items():
        if kind not in ("AODL", "Codes"):
            model = getattr(import_module(home), kind)()
            settings = {k: v for k, v in quick.items() if k in model.get_params()}
            models.append(model.set_params(**settings).fit(X))
    seeds = []
    for model in models:
        for thing in (model, getattr(model, "codes_", None)):
            if thing is not None:
                thing.save(folder / "seed.aodl")
                seeds.append(((folder / "seed.aodl").read_bytes(), model))
    return labelled, seeds


def damage_bytes(data, rng):
    data = bytearray(data)
    at, n = rng.randrange(rng.choice([PREFIX.size, 400, len(data)])), rng.choice([1, 2, 8, 100])
    data[at : at + rng.choice([0, n, len(data)])] = rng.randbytes(rng.choice([0, n]))
    return bytes(data)


def slots(node):
    """Each container in a tree of JSON, with each of its keys."""
    for key in list(node) if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from slots(node[key])


def mutate_header(header, rng):
    places = list(slots(header if rng.random() < 0.2 else [header["state"]]))
    node, key = rng.choice(places)
    other, other_key = rng.choice(places)
    way = rng.random()
    if way < 0.1:
        del node[key]
    elif way < 0.3:
        node[key] = copy.deepcopy(other[other_key])
    else:
        is_number = isinstance(node[key], int | float | None)
        node[key] = copy.deepcopy(rng.choice(NUMBERS if is_number and way < 0.8 else VALUES))


def mutate_array(array, rng):
    way = rng.randrange(6)
    if way == 0:
        dtype = rng.choice(DTYPES)
        return array.astype(dtype) if array.dtype.kind in "bif" else np.zeros(array.shape, dtype)
    if way == 1:
        return np.resize(array, [rng.choice([0, 1, 2, 5, 6, 8]) for _ in range(rng.randrange(4))])
    if way == 2 and array.ndim:
        return rng.choice([array.T, array[::-1], array[:-1], array[None], np.zeros_like(array)])
    flat = array.flatten()
    if way == 3 or array.dtype.kind not in "if":
        if flat.size:
            flat.view(np.uint8)[rng.randrange(flat.nbytes)] = rng.randrange(256)
    elif flat.size:
        where = rng.randrange(flat.size) if way == 4 else slice(None)
        flat[where] = np.array(rng.choice([n for n in NUMBERS if n != 10**400])).astype(flat.dtype)
    return flat.reshape(array.shape)


def forge(data, rng):
    """A changed file whose checksum is right."""
    magic, version, size = PREFIX.unpack_from(data)
    at = PREFIX.size + size
    header, arrays = json.loads(data[PREFIX.size : at]), []
    for spec in header["arrays"]:
        count = int(np.prod(spec["shape"]))
        arrays.append(np.frombuffer(data, spec["dtype"], count, at).reshape(spec["shape"]))
        at += arrays[-1].nbytes
    n_arrays, n_values = rng.choice([(1, 0), (0, 1), (0, 1), (2, 0), (0, 2), (1, 1)])
    for i in rng.sample(range(len(arrays)), min(n_arrays, len(arrays))):
        arrays[i] = mutate_array(arrays[i], rng)
    header["arrays"] = [{"dtype": a.dtype.str, "shape": list(a.shape)} for a in arrays]
    for _ in range(n_values):
        if "state" in header:
            mutate_header(header, rng)
    text = json.dumps(header).encode()
    body = PREFIX.pack(magic, version, len(text)) + text + b"".join(a.tobytes() for a in arrays)
    return body + hashlib.sha256(body).digest()


def uses(thing, model, X, scratch):
    yield lambda: (repr(thing), pickle.dumps(thing), thing.save(scratch))
    if isinstance(thing, aodl.Codes):
        yield lambda: (model.decode(thing), thing[::2].nnz, list(thing))
        yield lambda: thing.Z
        return
    yield lambda: thing.transform(X.values[:2])
    yield lambda: thing.transform(X[:2])
    if hasattr(thing, "encode"):
        yield lambda: thing.decode(thing.encode(X.values[:2]))
        yield lambda: thing.impute(X.values[:2].astype(np.float32))
        yield lambda: thing.codes_ and thing.decode(thing.codes_)


def attempt(work, arguments=()):
    """What the work gives, or None if it is refused as it should be."""
    try:
        return work()
    except ValueError:
        return None
    except MemoryError as error:
        if "would need" not in str(error):
            raise
    except TypeError as error:
        if not str(error).startswith(tuple(arguments)):
            raise


def run_case(path, is_signed, model, X):
    before = peak_bytes()
    signal.setitimer(signal.ITIMER_PROF, CASE_SECONDS)
    # For native code that never looks at signals.
    faulthandler.dump_traceback_later(20 * CASE_SECONDS, exit=True)
    try:
        thing = attempt(lambda: aodl.load(path))
        if thing is not None:
            if not is_signed:
                raise Fault("damaged bytes were accepted")
            if hasattr(thing, "verbose"):
                thing.verbose = False
            arguments = thing.get_params() if hasattr(thing, "get_params") else ()
            for use in uses(thing, model, X, path.with_name("again.aodl")):
                attempt(use, arguments)
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        faulthandler.cancel_dump_traceback_later()
    if peak_bytes() - before > CASE_BYTES:
        raise Fault("too much memory")
    return "refused" if thing is None else "used"


def peak_bytes():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def set_guards():
    def too_slow(number, frame):
        raise Fault("too slow")

    faulthandler.enable()
    signal.signal(signal.SIGPROF, too_slow)
    if (statm := Path("/proc/self/statm")).exists():
        limit = int(statm.read_text().split()[0]) * resource.getpagesize() + SPARE_ADDRESS_SPACE
        resource.setrlimit(resource.RLIMIT_AS, (limit, limit))


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--seconds", type=float, default=180)
    parser.add_argument("--cases", type=int, help="stop after this many")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    folder = Path(tempfile.mkdtemp(prefix="aodl-fuzz-"))
    path = folder / "case.aodl"
    print(f"after a crash, the case is {path}", flush=True)
    X, seeds = make_seeds(folder)
    set_guards()
    outcomes, faults, end = Counter(), set(), time.monotonic() + args.seconds
    for case in itertools.islice(itertools.count(), args.cases):
        if time.monotonic() > end:
            break
        rng = random.Random(f"{args.seed} {case}")
        data, model = rng.choice(seeds)
        is_forged = rng.random() < 0.85
        changed = (forge if is_forged else damage_bytes)(data, rng)
        path.write_bytes(changed)
        try:
            outcomes[run_case(path, is_forged or changed == data, model, X)] += 1
        except (Exception, Fault) as error:
            outcomes["faults"] += 1
            frames = traceback.extract_tb(error.__traceback__)
            ours = [f for f in frames if Path(aodl.__file__).parent in Path(f.filename).parents]
            frame = (ours or frames)[-1]
            place = f"{type(error).__name__} at {Path(frame.filename).name}:{frame.lineno}"
            if place not in faults:
                faults.add(place)
                kept = shutil.copy(path, folder / f"{case}.aodl")
                print(f"{kept}: {place}: {str(error)[:200]!a}", flush=True)
    print(f"{outcomes.total()} cases:", ", ".join(f"{n} {k}" for k, n in sorted(outcomes.items())))
    if not faults:
        shutil.rmtree(folder)
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
