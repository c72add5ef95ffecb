"""The model of ``aodl impute`` under the command's flags, on a table or on a stack of samples."""

from argparse import Namespace
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import aodl
from aodl import io
from aodl._base.advice import listing, option
from aodl._base.types import Array
from aodl._base.warnings import warn
from aodl._cli import report
from aodl._cli.inputs.files import for_this_run
from aodl._cli.inputs.samples import as_fitted, cut_of
from aodl._models.dictionary_model import DictionaryModel
from aodl.io._tables.table import Table

_SHOWN = 12  # columns, in the summary of accuracy


@dataclass
class Filler:
    """It also keeps count, for the command's last line."""

    args: Namespace
    fitted: Any  # None, if an Imputer is to be fitted to the data
    # In a file of arrays: the variables that are being filled, and those of its other stacks.
    variables: Sequence[str] = ()
    elsewhere: Collection[str] = ()
    filled: int = 0
    left: int = 0
    absent_rows: int = 0

    @property
    def is_fitted(self) -> bool:
        return self.fitted is not None

    @property
    def paths(self) -> list[str]:
        return [p for p in (self.args.output, self.args.std, self.args.mark) if p is not None]

    @property
    def n_results(self) -> int:
        return 1 + (self.args.std is not None)

    def fill_table(self, table: Table, frame: Any) -> list[Array]:
        """The cells of the table's frame, or of one with more rows, filled; then their errors."""
        ordered, order = as_fitted(self.args, replace(table, frame=frame), self.fitted)
        names = [str(name) for name in ordered.columns]
        predictors = [
            j for n in self.args.predictors or () for j in self._find("predictors", n, names)
        ]
        # A column with no reading has nothing to tell its level, unless a model knows it.
        is_used = ordered.notna().to_numpy().any(axis=0) | self.is_fitted
        if not is_used.any():
            raise ValueError(f"{self.args.data} has no reading to fill its gaps from")
        if not is_used.all():
            empty = listing(list(ordered.columns[~is_used]))
            warn(f"there is no reading of {empty}, so it is left empty")
        results = self._fill_frame(ordered.iloc[:, is_used], self._limits(names, is_used))
        given, tables = frame.to_numpy(), []
        for result, start in zip(results, (given, given * 0), strict=False):
            cells = start.astype(result.to_numpy().dtype)
            cells[:, order[is_used]] = result.to_numpy()
            cells[:, order[predictors]] = start[:, order[predictors]]
            tables.append(cells)
        return tables

    def _fill_frame(self, frame: Any, limits: dict[str, Any]) -> list[Any]:
        along, length = cut_of(self.args, self.fitted)
        needs_cut = isinstance(self.fitted, DictionaryModel) or along != "time"
        if not needs_cut and (not self.is_fitted or self.args.length is None):
            by_name = {k: {frame.columns[j]: x for j, x in v.items()} for k, v in limits.items()}
            model, with_std = self._model(by_name), self.n_results == 2
            if self.is_fitted:
                results = model.transform(frame, return_std=with_std)
            else:
                results = model.set_params(length=length).fit_transform(frame, return_std=with_std)
                report.show({"sample": f"{frame.shape[1]} x {model.length_}"})
                _show_accuracy(model)
            return list(results) if with_std else [results]
        if length is None:
            raise ValueError("--along nodes needs --length, the number of sensors in a sample")
        if along != "time" and limits:
            raise ValueError(f"{option(next(iter(limits)))} does not apply with --along nodes")
        X = io.split(frame, length, along=along)
        outs = [np.empty(X.shape, X.dtype) for _ in range(self.n_results)]
        self._fill_samples(X, outs, limits, along == "time")
        # Where the clocks go back, join would take a reading for its own standard deviation.
        likes = frame, frame.where(frame.isna(), 0)
        return [io.join(out, like, along=along) for out, like in zip(outs, likes, strict=False)]

    def fill_stack(self, X: Any, outs: list[Array], *, consecutive: bool) -> None:
        """Into ``outs``. The flags name a sensor by the number of its row."""
        rows = [str(row) for row in range(X.shape[1])]
        if [n for n in self.args.predictors or () if n not in self.elsewhere]:
            raise ValueError(f"--predictors does not apply to {self.args.data}, a stack of samples")
        self._fill_samples(X, outs, self._limits(rows, np.ones(len(rows), bool)), consecutive)

    def _fill_samples(
        self, X: Any, outs: list[Array], limits: dict[str, Any], consecutive: bool
    ) -> None:
        model = self._model(limits)
        results = {"return_std": len(outs) == 2, "out": tuple(outs) if len(outs) == 2 else outs[0]}
        report.show(report.of_samples(X))
        if isinstance(model, DictionaryModel):
            model.impute(X, out=outs[0])
        elif self.is_fitted:
            model.transform(X, consecutive=consecutive, **results)
        else:
            model.fit_transform(X, **results)
            _show_accuracy(model)

    def _model(self, limits: dict[str, Any]) -> Any:
        model = for_this_run(self.fitted or aodl.Imputer(), self.args)
        max_gap = {} if self.args.max_gap is None else {"max_gap": self.args.max_gap}
        return model.set_params(**limits, **max_gap)

    def _limits(self, names: list[str], is_used: Array) -> dict[str, dict[int, Any]]:
        """The bounds and the periods of angles, by position among the sensors that are used."""
        limits, places = {}, np.cumsum(is_used) - 1
        for flag in ("bounds", "circular"):
            found = self.by_sensor(flag, names) if getattr(self.args, flag) else {}
            if used := {int(places[j]): value for j, value in found.items() if is_used[j]}:
                limits[flag] = used
        return limits

    def by_sensor(self, flag: str, names: list[str]) -> dict[int, Any]:
        """A flag's value for each sensor's position, and else that of the saved model."""
        saved, given = getattr(self.fitted, flag, None), dict(getattr(self.args, flag) or ())
        found = [saved.get(name) if isinstance(saved, dict) else saved for name in names]
        found = [given.pop(None)] * len(names) if None in given else found
        for name, value in given.items():
            for j in self._find(flag, name, names):
                found[j] = value
        return {j: value for j, value in enumerate(found) if value is not None}

    def _find(self, flag: str, name: str, names: list[str]) -> list[int]:
        """The sensor of this name, or all those of the variable that has it."""
        if list(self.variables) == [name]:
            return list(range(len(names)))
        found = [j for j, text in enumerate(names) if text == name]
        found = found or [j for j, text in enumerate(names) if text.startswith(name + "[")]
        if not found and name not in self.elsewhere:
            raise ValueError(f"{option(flag)} names {name!r}, but there are {listing(names)}")
        return found

    def count(self, gaps: int, left: int) -> None:
        self.filled, self.left = self.filled + gaps - left, self.left + left

    def summary(self) -> str:
        text = f"Filled {report.count(self.filled, 'gap')}"
        text += f", left {self.left} empty" * (self.left > 0)
        if self.absent_rows:
            done = "added" if self.args.add_rows else "left out"
            text += f", {done} {report.count(self.absent_rows, 'absent row')}"
        return text


def _show_accuracy(model: Any) -> None:
    """For the columns with most gaps: the errors on hidden cells, in gaps as long as their own."""
    report.show({"validation RMSE": f"{model.validation_rmse_:.6g}"})
    table = model.accuracy_
    is_tested = (table["gaps"] > 0) & (table["hidden"] > 0)
    names, which = np.unique(table["column"][is_tested], return_inverse=True)
    weights = table["gaps"][is_tested]
    gaps = np.bincount(which, weights)

    def mean(key: str, power: int) -> Array:
        return (np.bincount(which, weights * table[key][is_tested] ** power) / gaps) ** (1 / power)

    columns = [names, gaps, mean("rmse", 2), mean("line_rmse", 2), mean("coverage", 1)]
    rows = [
        [str(name), f"{count:.0f}", f"{rmse:.3g}", f"{line:.3g}", f"{coverage:.0%}"]
        for name, count, rmse, line, coverage in zip(*columns, strict=True)
    ]
    if shown := [rows[j] for j in np.argsort(-gaps, kind="stable")[:_SHOWN]]:
        report.table([["sensor", "gaps", "RMSE", "a line's RMSE", "in 90% interval"], *shown])
    if len(rows) > _SHOWN:
        report.line(f"and {len(rows) - _SHOWN} more with fewer gaps")
