"""``aodl compress`` on a file of arrays, and on one array as a stream of the codec."""

import math
from argparse import Namespace
from dataclasses import replace
from typing import Any

import numpy as np

from aodl._base.advice import listing, option
from aodl._base.warnings import warn
from aodl._cli import report
from aodl._cli.commands.compress import tables
from aodl._cli.inputs.files import (
    ArrayData,
    check_for_sentinels,
    is_record,
    named_variables,
    read_variable,
)
from aodl._cli.inputs.samples import as_samples
from aodl._cli.outputs.layout import ArrayLayout, Layout
from aodl._compression import reading, writing
from aodl._compression.container import files, limits
from aodl._compression.container.limits import LimitArgument, Limits
from aodl._compression.container.variables import Survey
from aodl._compression.reading import Description
from aodl.io._arrays.contents import ArrayFile, size_of

_CUTTING = ("model", "length", "along", "sample_axis", "step")  # flags about one array's samples


def pack(args: Namespace, file: ArrayFile, given: Limits, keep: Any, **options: Any) -> None:
    """Write ``args.output``. ``options`` are the codec's."""
    named = named_variables(args, file)
    if named:
        whole, file = file, file.subset(named)
        if dropped := [name for name in whole.variables if name not in file.variables]:
            report.show({"left out": listing(dropped)})
    plan = limits.plan(file, given, named, is_share=args.relative)
    kept, main = limits.kept_values(file, keep), plan.main
    if file.format == "npy":
        limit = plan.limits.get("X", limits.EXACT)
        _pack_one(args, file, "X", limit, keep=kept["X"], **options)
        return
    cutting = [flag for flag in _CUTTING if getattr(args, flag) is not None]
    if cutting and main is None:
        raise ValueError(f"{option(cutting[0])} is for one variable: name it with --variable")
    lossy = [name for name, (_, value) in plan.limits.items() if value]
    file.check_size(lossy)
    file.check_changeable(lossy)
    if main in lossy and main not in (*named, *given):
        _warn_if_minor(file, main, plan)
    with files.scratch_folder(args.output) as folder:
        arranged = None
        if main in lossy and (cutting or (args.relative and is_record(file, main))):
            arranged = folder / "arranged"
            inner = Namespace(**vars(args) | {"output": arranged})
            limit = _pack_as_samples(
                inner, file, main, plan.limits[main], keep=kept[main], **options
            )
            plan = replace(plan, limits=plan.limits | {main: limit})
        for name in (name for name in lossy if not (arranged and name == main)):
            check_for_sentinels(file, name)
        options = {key: value for key, value in options.items() if key != "model"}
        files.compress_file(
            file, plan, args.output, keep=kept, arranged=arranged, is_share=args.relative, **options
        )


def _warn_if_minor(file: ArrayFile, main: str, plan: limits.LimitsByVariable) -> None:
    """A map of depths is the main variable even beside a field of four axes."""
    shape = file.variables[main].shape
    deeper = [n for n in file.data if len(file.variables[n].shape) > len(shape)]
    if exact := [name for name in deeper if name not in plan.limits]:
        kind, value = plan.limits[main]
        warn(
            f"the limit is for {main!r}, and {listing(exact)}, with more axes, is kept "
            f"exactly: a limit can name its variable, as in {option(kind, {exact[0]: value})}"
        )


def _pack_as_samples(
    args: Namespace, file: ArrayFile, name: str, limit: LimitArgument, **options: Any
) -> LimitArgument:
    """Code a variable's values, not its stored numbers, in the samples that the flags ask for.

    Sensors may then be reordered to suit a model, or each scaled by its own standard deviation.
    Gives the limit in the data's units.
    """
    variable, (kind, value) = file.variables[name], limit
    is_whole = variable.encoding.dtype.kind != "f" or variable.encoding.packing is not None
    # Floats go back to the nearest stored number, which at most doubles their error.
    share = 0.499 if is_whole and (is_record(file, name) or not variable.encoding.is_plain) else 1
    return kind, value * _pack_one(args, file, name, (kind, value * share), **options)


def _pack_one(
    args: Namespace, file: ArrayFile, name: str, limit: LimitArgument, **options: Any
) -> float:
    """One stream, which knows the way back to its array. Gives the largest unit of the limit."""
    data, (kind, value) = read_variable(args, file, name), limit
    is_share = args.relative and kind != "max_rel_error"
    meta: dict[str, Any] = {"file_bytes": size_of(file.path)}
    if not isinstance(data, ArrayData):
        tables.pack(args, data, {None: limit}, meta, **options)
        return float(data.frame.std(ddof=0).max()) if is_share else 1.0
    X, layout = _samples(args, data, options["model"])
    variable = file.variables[name]
    unit = Survey.of(variable).std * variable.encoding.scale if is_share else 1.0
    meta |= {"limit": value, "relative": is_share, "unit": unit, "layout": layout.state()}
    options[kind] = value * unit
    writing.compress_with_meta(X, **options, out=args.output, meta={"command": meta})
    return unit


def _samples(args: Namespace, data: ArrayData, model: Any) -> tuple[Any, Layout]:
    """A matrix needs no cut, and is cut only where that costs no copy or a model asks for it."""
    shape = data.array.shape
    is_cut = isinstance(args.length, int) and args.length > 0 and isinstance(data.array, np.ndarray)
    is_cut = is_cut and len(shape) == 2 and shape[args.along != "nodes"] % args.length == 0
    if len(shape) != 3 and not (len(shape) == 2 and (is_cut or model is not None)):
        return data.array, ArrayLayout(data.about)
    source = as_samples(args, data, model)
    return source.samples, source.layout


def unpack(path: Any, about: Description, layout: ArrayLayout, to: str, **options: Any) -> None:
    """Write the array of one stream."""
    # A file has no mask, so integers with gaps become floats with NaN.
    needs_nan = about.dtype.kind != "f" and about.observed < math.prod(about.shape)
    dtype = np.dtype(np.float64) if needs_nan else about.dtype
    with layout.writing(to, about.shape or (1,), dtype) as out:
        result = reading.decompress(path, out=out if about.shape else out.reshape(()), **options)
        if np.ma.is_masked(result):
            out[result.mask] = np.nan
