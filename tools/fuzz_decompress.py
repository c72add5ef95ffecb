"""Fuzz aodl.decompress with records that are damaged and then given a good checksum.

    python tools/fuzz_decompress.py --seconds 180

A case must decode, or be refused with ValueError or a MemoryError that states the size. Anything
else is a fault, as is a warning or a slow case. tools/fuzz_kernels.cpp fuzzes the C++ on its own.
"""

import argparse
import itertools
import random
import resource
import sys
import time
import warnings
import zlib
from collections import Counter
from collections.abc import Iterator

import numpy as np

import aodl
from aodl._compression import compress_with_meta, describe
from aodl._compression.framing import fields, stream, tree
from aodl._compression.framing.fields import FieldReader

CASE_SECONDS = 5
META = {"a": (1, 2.5, "é", None, [True]), "b": np.arange(4), "c": np.array(["x"]), "d": b"y"}


def originals(model: aodl.AODL) -> Iterator[bytes]:
    """Bytes with each quantiser, each layer and each kind of cell."""
    rng = np.random.default_rng(0)
    s, i, j = np.indices((6, 12, 20))
    smooth = np.sin(i / 3 + s / 4) * np.cos(j / 5)
    factored = np.einsum("s,i,j->sij", *(rng.gamma(2, 2, n) for n in smooth.shape))
    odd = np.where(smooth > 0.9, np.nan, np.where(smooth < -0.9, np.inf, smooth))
    for X in (smooth, factored, odd.astype("f2"), rng.poisson(factored), np.round(smooth, 2)):
        for limit in ({"max_abs_error": 0}, {"max_abs_error": 0.02}, {"max_rmse": 0.1}):
            yield aodl.compress(X, **limit)
    for X in (odd.astype("f4"), (99 * smooth).astype("i2")):
        for limit in ({"max_abs_error": 2 if X.dtype.kind == "i" else 0.1}, {"max_rel_error": 0.1}):
            for mode in ({}, {"stable": True}, {"fast": True}):
                yield aodl.compress(X, **limit, **mode, keep=(0, 9))
    yield aodl.compress(np.exp(5 + 4 * smooth).astype("u2"), max_rel_error=0.1)
    yield aodl.compress(np.round(9 * smooth) / 7, max_abs_error=0)
    yield aodl.compress(smooth, max_rmse=0.05, model=model)
    yield aodl.compress(rng.integers(2**50, size=300), max_abs_error=0)
    yield compress_with_meta(np.ma.masked_less(smooth > 0, 1), max_rmse=0, meta=META)


def records(blob: bytes) -> list[bytes]:
    source, found = FieldReader(blob[6:]), []
    while source.at < len(source.data):
        found.append(source.part())
        source.take(4)
    return found


def damage(data: bytes, rng: random.Random) -> bytes:
    """Most of the fields are near the start of a record."""
    out = bytearray(data)
    for _ in range(rng.choice([1, 1, 1, 2, 5])):
        at = rng.randrange(min(len(out), rng.choice([12, 60, len(out)])) + 1)
        odd = fields.real(rng.choice([0.0, -1.0, 1e308, 5e-324, np.inf, np.nan, 2.0**60]))
        new = rng.choice([rng.randbytes(1)] * 4 + [b"", b"\0", odd, fields.varint(2**63)])
        out[at : at + rng.choice([1, 1, 1, 1, 0, 3])] = new
    return bytes(out)


def damaged(blob: bytes, rng: random.Random) -> bytes:
    found = records(blob)
    index = rng.choice([0, 1, 1, 1, 1, rng.randrange(len(found))])
    extras = tree.dump({"meta": META})
    tail = fields.varint(len(extras)) + fields.deflated(extras)
    if found[0].endswith(tail) and rng.random() < 0.7:
        extras = damage(extras, rng)
        packed = fields.varint(len(extras)) + fields.part(zlib.compress(extras, wbits=-15))
        found[0] = found[0].removesuffix(tail) + packed
    else:
        found[index] = damage(found[index], rng)
    return blob[:6] + b"".join(stream.framed(body, k) for k, body in enumerate(found))


def outcome(blob: bytes, model: aodl.AODL) -> str:
    start = time.process_time()
    try:
        with warnings.catch_warnings(action="error"):
            describe(blob)
            aodl.decompress(blob, model=model, n_threads=1)
        result = "decoded"
    except Exception as error:
        is_clear = type(error) in (ValueError, MemoryError) and str(error).startswith(
            ("blob", "the")
        )
        result = "refused" if is_clear else f"fault: {error!r}"
    return "fault: slow" if time.process_time() - start > CASE_SECONDS else result


def fuzz(seed: int, cases: int | None = None, seconds: float = np.inf) -> Counter[str]:
    model = aodl.AODL.from_dictionaries(aodl.dictionaries.dct(12), aodl.dictionaries.dct(20))
    blobs, rng, outcomes = list(originals(model)), random.Random(seed), Counter[str]()
    end = time.process_time() + seconds
    for _ in itertools.islice(itertools.count(), cases):
        outcomes[outcome(damaged(rng.choice(blobs), rng), model)] += 1
        if time.process_time() > end:
            break
    return outcomes


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    counted = fuzz(arguments.seed, seconds=arguments.seconds)
    for name, count in counted.most_common():
        print(count, name)
    print("peak memory:", resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024, "MB")
    sys.exit(any(name.startswith("fault") for name in counted))
