"""What the commands say about data, models and codes."""

import sys
from itertools import zip_longest
from typing import Any

import numpy as np

from aodl._base.types import Array
from aodl._coding.codes import Codes, contents
from aodl._data.samples import Samples
from aodl._models.dictionary_model import DictionaryModel, fingerprint_of, pair_of
from aodl._models.protocol import domain_of

Facts = dict[str, Any]


def show(facts: Facts) -> None:
    for name, value in facts.items():
        line(f"{name + ':':<16} {value}")


def line(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))


def table(rows: list[list[str]]) -> None:
    widths = [max(map(len, column)) for column in zip_longest(*rows, fillvalue="")]
    for row in rows:
        line("  ".join(map(str.ljust, row, widths)).rstrip())


def count(n: int, thing: str) -> str:
    return f"{n} {thing}{'s' * (n != 1)}"


def of_samples(X: Array) -> Facts:
    return {"samples": "{} of {} x {}".format(*X.shape)}


def of_cells(X: Array) -> Facts:
    summary = Samples(X).summary
    gaps = summary.cells - summary.observed
    return {"gaps": f"{gaps} ({gaps / summary.cells:.1%})", "RMS": f"{summary.rms:.6g}"}


def of_codes(codes: Codes) -> Facts:
    held = contents(codes)
    facts = {"codes": "{}, on {} x {} atoms".format(len(codes), *held.packed.n_atoms)}
    if np.isfinite(codes.rmse).any():
        facts["NNZ"] = f"{codes.nnz.mean():.1f} a sample, at most {codes.nnz.max()}"
        facts["RMSE"] = f"{np.nanmean(codes.rmse):.6g}"
    return facts | {"dictionaries": held.model}


def of_model(model: Any) -> Facts:
    rows, columns = domain_of(model).shape
    facts = {"model": repr(model), "sample": f"{rows} x {columns}"}
    if isinstance(model, DictionaryModel):
        facts["atoms"] = f"{model.left_.shape[1]} x {model.right_.shape[1]}"
        if model.get_params().get("nonnegative"):
            facts["nonnegative"] = "atoms and codes are at or above zero"
        if (mean := getattr(model, "mean_", None)) is not None:
            facts["center"] = f"the mean sample, from {mean.min():.6g} to {mean.max():.6g}"
        facts["iterations"] = str(model.n_iter_)
        for name in ("NNZ", "RMSE"):
            for last in model.history_.get(name.lower(), np.empty(0))[-1:]:
                facts[f"training {name}"] = f"{last:.6g}"
        facts["dictionaries"] = pair_of(model).fingerprint
        if mean is not None:  # a compressed file leaves the mean out, but codes depend on it
            facts["dictionaries"] += f", and with the mean {fingerprint_of(model)}"
    return facts
