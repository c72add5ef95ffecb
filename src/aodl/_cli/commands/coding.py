"""``aodl fit``, ``aodl encode`` and ``aodl decode``."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from dataclasses import replace
from typing import Any

import aodl
from aodl._cli import flags, report
from aodl._cli.inputs.files import for_this_run, load, read_data
from aodl._cli.inputs.samples import as_samples
from aodl._cli.outputs import layout
from aodl._cli.outputs.paths import check_outputs, check_saved_name
from aodl._coding.coder import GOALS
from aodl._coding.codes import contents
from aodl._models.dictionary_model import DictionaryModel, matching
from aodl._models.protocol import domain_of, relabel

_FIT_FLAGS = (*GOALS, "n_atoms", "rank", "nonnegative", "center", "max_iter", "tol", "random_state")


def fit_flags(parser: ArgumentParser) -> None:
    flags.add_paths(parser, "the model to write", data=flags.DATA)
    add = parser.add_argument
    sizes = "or auto, for held-out samples to choose them; default: N M"
    add("--n-atoms", type=_count, nargs=2, metavar=("P", "Q"), help=sizes)
    add("--rank", type=int, metavar="K", help="the most components of a code")
    kind = parser.add_mutually_exclusive_group().add_argument
    kind("--nonnegative", action="store_true", help="keep atoms and codes at or above zero")
    kind("--center", action="store_true", help="keep the mean sample, and code what is left")
    add("--max-iter", type=int, metavar="N", help="the most dictionary updates")
    add("--tol", type=float, help="stop when a step gains less than this share")
    add("--random-state", type=int, metavar="SEED", help="default: 0")
    _add_coding(parser, "alpha is chosen from the data")


def fit(args: Namespace) -> str:
    """Learn dictionaries from samples."""
    check_outputs([args.output, args.checkpoint], [args.data])
    check_saved_name(args.output)
    if args.n_atoms == ["auto", "auto"]:
        args.n_atoms = "auto"
    source = as_samples(args, read_data(args))
    model = for_this_run(aodl.AODL(**_given(args, _FIT_FLAGS)), args)
    model.fit(source.samples, checkpoint=args.checkpoint)
    relabel(model, source.for_model)
    if model.codes_ is not None:
        model.codes_ = aodl.Codes(replace(contents(model.codes_), meta=source.for_codes))
    model.set_params(n_threads=None, verbose=False).save(args.output)
    report.show(report.of_samples(source.samples) | report.of_model(model))
    return f"Learned from {report.count(len(source.samples), 'sample')}, and wrote {args.output}"


def encode_flags(parser: ArgumentParser) -> None:
    flags.add_paths(parser, "the codes to write", model=flags.MODEL, data=flags.DATA)
    _add_coding(parser, "the model's")


def encode(args: Namespace) -> str:
    """Code samples with a model's dictionaries."""
    check_outputs([args.output, args.checkpoint], [args.model, args.data])
    check_saved_name(args.output)
    model = for_this_run(load(args.model, DictionaryModel), args)
    goal, options = _given(args, GOALS), _given(args, ["checkpoint"])
    if (goal or options) and not isinstance(model, aodl.AODL):
        flag = next(iter(goal | options)).replace("_", "-")
        raise ValueError(f"--{flag} is for AODL, but {args.model} holds {type(model).__name__}")
    if goal:
        model.set_params(**dict.fromkeys(GOALS) | goal)
    source = as_samples(args, read_data(args), model)
    codes = model.encode(source.samples, **options)
    meta = {"layout": source.layout.state()} | source.for_codes
    aodl.Codes(replace(contents(codes), meta=meta)).save(args.output)
    report.show(report.of_samples(source.samples) | report.of_codes(codes))
    return f"Coded {report.count(len(codes), 'sample')}, and wrote {args.output}"


def decode_flags(parser: ArgumentParser) -> None:
    flags.add_paths(parser, flags.RESULT, model=flags.MODEL, codes="a file that encode wrote")


def decode(args: Namespace) -> str:
    """Turn codes back into data, in the form that it came in."""
    check_outputs([args.output], [args.model, args.codes])
    model = for_this_run(load(args.model, DictionaryModel), args)
    held = matching(model, load(args.codes, aodl.Codes))
    codes = aodl.Codes(replace(held, labels=None))
    target = layout.restore(held.meta.get("layout"), held.labels, args.codes)
    target.check_output(args.output)
    shape, dtype = (len(codes), *domain_of(model).shape), held.packed.dtype
    with target.writing(args.output, shape, dtype) as out:
        model.decode(codes, out=out)
    return f"Decoded {report.count(len(codes), 'sample')}, and wrote {args.output}"


def _add_coding(parser: ArgumentParser, default: str) -> None:
    parser.add_argument("--checkpoint", metavar="PATH", help="keep progress here, and resume")
    group = parser.add_argument_group("size of the codes", f"At most one; default: {default}.")
    add = group.add_mutually_exclusive_group().add_argument
    add("--max-nnz", type=int, metavar="N", help="the most non-zeros of a sample")
    add("--max-error", type=float, metavar="SHARE", help="the most relative error of a sample")
    add("--max-l1", type=float, metavar="KAPPA", help="the largest L1 norm of a factor")
    add("--alpha", type=float, help="the weight of the L1 penalty")
    flags.add_reading(parser)


def _count(text: str) -> int | str:
    if text != "auto" and not text.lstrip("+-").isdecimal():
        raise ArgumentTypeError(f"two integers or auto are needed, got {text!r}")
    return text if text == "auto" else int(text)


def _given(args: Namespace, names: Any) -> dict[str, Any]:
    values = {name: getattr(args, name) for name in names}
    return {k: tuple(v) if isinstance(v, list) else v for k, v in values.items() if v is not None}
