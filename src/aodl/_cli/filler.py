"""The model of ``aodl impute`` under the command's flags, on a table or on a stack of samples."""

from argparse import Namespace
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import aodl
from aodl import io
from aodl._base.advice import option
from aodl._base.types import Array
from aodl._base.warnings import warn
from aodl._cli import report
from aodl._cli.models import for_this_run
from aodl._cli.source import as_fitted, cut_of
from aodl._data.samples import Samples
from aodl._models.dictionary_model import DictionaryModel
from aodl.io._tables.table import Table


@dataclass
class Filler:
    """It also keeps count, for the command's last line."""

    args: Namespace
    fitted: Any  # None, if an Imputer is to be fitted to the data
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

    def fill_table(self, table: Table, frame: Any) -> list[Any]:
        """The table's frame, or one with more rows, filled; then its standard deviations."""
        ordered, order = as_fitted(self.args, replace(table, frame=frame), self.fitted)
        # A column with no reading has nothing to tell its level, unless a model knows it.
        is_used = ordered.notna().to_numpy().any(axis=0) | self.is_fitted
        if not is_used.any():
            raise ValueError(f"{self.args.data} has no reading to fill its gaps from")
        if not is_used.all():
            empty = report.listing(list(ordered.columns[~is_used]))
            warn(f"there is no reading of {empty}, so it is left empty")
        results = self._fill_frame(ordered.iloc[:, is_used])
        given, columns = frame.to_numpy(), order[is_used]
        is_predictor = np.zeros(frame.shape[1], bool)
        for name in self.args.predictors or ():
            is_predictor[_columns_of(name, "predictors", frame.columns)] = True
        frames = []
        for result, start in zip(results, (given, given * 0), strict=False):
            cells = start.astype(result.to_numpy().dtype)
            cells[:, columns] = result.to_numpy()
            cells[:, is_predictor] = start[:, is_predictor]
            frames.append(type(frame)(cells, frame.index, frame.columns))
        return frames

    def _fill_frame(self, frame: Any) -> list[Any]:
        along, length = cut_of(self.args, self.fitted)
        needs_cut = isinstance(self.fitted, DictionaryModel) or along != "time"
        if not needs_cut and (not self.is_fitted or self.args.length is None):
            model, with_std = self._model(), self.n_results == 2
            if self.is_fitted:
                results = model.transform(frame, return_std=with_std)
            else:
                results = model.set_params(length=length).fit_transform(frame, return_std=with_std)
                report.show({"sample": f"{frame.shape[1]} x {model.length_}"})
                _show_accuracy(model)
            return list(results) if with_std else [results]
        if length is None:
            raise ValueError("--along nodes needs --length, the number of sensors in a sample")
        X = io.split(frame, length, along=along)
        outs = [np.empty(X.shape, X.dtype) for _ in range(self.n_results)]
        self.fill_stack(X, outs, consecutive=along == "time", by_cell=False)
        # Where the clocks go back, join would take a reading for its own standard deviation.
        likes = frame, frame.where(frame.isna(), 0)
        return [io.join(out, like, along=along) for out, like in zip(outs, likes, strict=False)]

    def fill_stack(self, X: Any, outs: list[Array], *, consecutive: bool, by_cell: bool) -> None:
        """Into ``outs``. A sensor is a row or, ``by_cell``, a cell of each sample, as on a map."""
        model = self._model()
        results = {"return_std": len(outs) == 2, "out": tuple(outs) if len(outs) == 2 else outs[0]}
        report.show(report.of_samples(X))
        if isinstance(model, DictionaryModel):
            model.impute(X, out=outs[0])
        elif self.is_fitted:
            model.transform(X, consecutive=consecutive, **results)
        else:
            model.fit_transform(X, **results)
            _show_accuracy(model)
            is_empty = _never_read(X)
            is_empty = is_empty if by_cell else is_empty.all(axis=1)
            for out in outs:
                out[:, is_empty] = np.nan

    def _model(self) -> Any:
        return for_this_run(self.fitted or aodl.Imputer(), self.args)

    def count(self, gaps: int, left: int) -> None:
        self.filled, self.left = self.filled + gaps - left, self.left + left

    def summary(self) -> str:
        text = f"Filled {report.count(self.filled, 'gap')}"
        text += f", left {self.left} empty" * (self.left > 0)
        if self.absent_rows:
            done = "added" if self.args.add_rows else "left out"
            text += f", {done} {report.count(self.absent_rows, 'absent row')}"
        return text


def _columns_of(name: str, flag: str, columns: Any) -> list[int]:
    """The column of this name, or all those of the variable that has it."""
    texts = list(map(str, columns))
    found = [j for j, text in enumerate(texts) if text == name]
    found = found or [j for j, text in enumerate(texts) if text.startswith(name + "[")]
    if not found:
        raise ValueError(f"{option(flag)} names {name!r}, but there are {report.listing(texts)}")
    return found


def _never_read(X: Any) -> Array:
    samples, is_empty = Samples(X), np.ones(X.shape[1:], bool)
    for where in samples.slices():
        is_empty &= np.isnan(samples.block(where)).all(axis=0)
    return is_empty


def _show_accuracy(model: Any) -> None:
    report.show({"validation RMSE": f"{model.validation_rmse_:.6g}"})
