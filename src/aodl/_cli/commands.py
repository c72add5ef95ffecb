"""The commands. Their docstrings are their help."""

import sys
from argparse import Namespace
from dataclasses import replace
from typing import Any

import numpy as np

import aodl
from aodl._base import checks
from aodl._base.types import Array
from aodl._cli import report
from aodl._cli.demo import run as run_demo
from aodl._cli.layout import Layout
from aodl._cli.paths import check_outputs, check_saved_name
from aodl._cli.source import as_samples, is_saved, read_file
from aodl._coding.coder import GOALS
from aodl._coding.codes import contents
from aodl._data.samples import VIEW_BYTES, Samples
from aodl._models.dictionary_model import DictionaryModel, matching
from aodl._models.protocol import domain_of, relabel
from aodl._storage import container

_FIT_FLAGS = (*GOALS, "n_atoms", "rank", "max_iter", "tol", "random_state")
_KINDS = {DictionaryModel: "a model that fit wrote", aodl.Codes: "a file that encode wrote"}


def fit(args: Namespace) -> None:
    """Learn dictionaries from samples."""
    check_outputs([args.output, args.checkpoint], [args.data])
    check_saved_name(args.output)
    source = as_samples(args, read_file(args))
    model = _for_this_run(aodl.AODL(**_given(args, _FIT_FLAGS)), args)
    model.fit(source.samples, checkpoint=args.checkpoint)
    relabel(model, source.labels)
    model.set_params(n_threads=None, verbose=False).save(args.output)
    report.show(report.of_samples(source.samples) | report.of_model(model))


def encode(args: Namespace) -> None:
    """Code samples with a model's dictionaries."""
    check_outputs([args.output, args.checkpoint], [args.model, args.data])
    check_saved_name(args.output)
    model = _for_this_run(_load(args.model, DictionaryModel), args)
    goal, options = _given(args, GOALS), _given(args, ["checkpoint"])
    if (goal or options) and not isinstance(model, aodl.AODL):
        flag = next(iter(goal | options)).replace("_", "-")
        raise ValueError(f"--{flag} is for AODL, but {args.model} holds {type(model).__name__}")
    if goal:
        model.set_params(**dict.fromkeys(GOALS) | goal)
    source = as_samples(args, read_file(args), model)
    codes = model.encode(source.samples, **options)
    meta = {"layout": source.layout.state()}
    aodl.Codes(replace(contents(codes), meta=meta)).save(args.output)
    report.show(report.of_samples(source.samples) | report.of_codes(codes))


def decode(args: Namespace) -> None:
    """Turn codes back into data, in the form that it came in."""
    check_outputs([args.output], [args.model, args.codes])
    model = _for_this_run(_load(args.model, DictionaryModel), args)
    held = matching(model, _load(args.codes, aodl.Codes))
    codes = aodl.Codes(replace(held, labels=None))
    try:
        layout = Layout.from_state(held.meta["layout"]) if "layout" in held.meta else Layout()
    except container.MALFORMED as error:
        raise ValueError(f"{args.codes} is damaged: {error}") from error
    layout.check_output(args.output)
    shape, dtype = (len(codes), *domain_of(model).shape), held.packed.dtype
    layout.write(args.output, shape, dtype, lambda out: model.decode(codes, out=out))


def impute(args: Namespace) -> None:
    """Fill the gaps in data."""
    check_outputs([args.output], [args.data, args.model])
    fitted = None if args.model is None else _load(args.model)
    if isinstance(fitted, aodl.Codes):
        raise ValueError(f"{args.model} holds Codes, but a model is needed there")
    source = as_samples(args, read_file(args), fitted)
    source.layout.check_output(args.output)
    X, model = source.samples, _for_this_run(fitted or aodl.Imputer(), args)
    dtype = checks.working_dtype(X.dtype)

    def produce(out: Array | None) -> Any:
        if isinstance(model, DictionaryModel):
            return model.impute(X, out=out)
        if out is None:
            out = np.empty(X.shape, dtype)
        if fitted is None:
            out[...] = model.fit_transform(X)
        else:
            for where in Samples(X).slices(n_bytes=VIEW_BYTES):
                out[where] = model.transform(X[where])
        return out

    source.layout.write(args.output, X.shape, dtype, produce)
    facts = report.of_samples(X)
    if fitted is None:
        facts["validation RMSE"] = f"{model.validation_rmse_:.6g}"
    report.show(facts)


def info(args: Namespace) -> None:
    """Describe a model, codes or data; with no file, this build of aodl."""
    if args.data is None:
        return report.show(aodl.build_info())
    if is_saved(args.data):
        saved = aodl.load(args.data)
        describe = report.of_codes if isinstance(saved, aodl.Codes) else report.of_model
        return report.show(describe(saved))
    data = read_file(args)
    if isinstance(data, np.ndarray) and data.ndim == 3:
        facts = {}
    else:
        facts = report.of_record(data)
        if args.length is None:
            values = data if isinstance(data, np.ndarray) else data.frame.to_numpy().T
            return report.show(facts | report.of_cells(values[:, None]))
    X = as_samples(args, data).samples
    report.show(facts | report.of_samples(X) | report.of_cells(X))


def demo(args: Namespace) -> None:
    """Learn, encode and fill the bundled data of Oslo's city bikes."""
    check_outputs([args.figure], [])
    run_demo(args.figure)


def _given(args: Namespace, names: Any) -> dict[str, Any]:
    values = {name: getattr(args, name) for name in names}
    return {k: tuple(v) if isinstance(v, list) else v for k, v in values.items() if v is not None}


def _load(path: str, kind: type | None = None) -> Any:
    saved = aodl.load(path)
    if kind is not None and not isinstance(saved, kind):
        raise ValueError(f"{path} holds {type(saved).__name__}, but {_KINDS[kind]} is needed there")
    return saved


def _for_this_run(model: Any, args: Namespace) -> Any:
    settings = {"n_threads": args.n_threads, "verbose": sys.stderr.isatty()}
    return model.set_params(**{k: v for k, v in settings.items() if k in model.get_params()})
