"""``aodl anomalies``."""

from argparse import ArgumentParser, Namespace

import numpy as np

from aodl._base import checks
from aodl._base.types import Array
from aodl._cli import flags, report
from aodl._cli.inputs.files import ArrayData, read_data
from aodl._cli.inputs.samples import as_samples
from aodl._data.labels.axes import WEEKDAYS, Axis, axes_of
from aodl._data.samples import Samples, Subset
from aodl._imputation.inputs.period import sample_length
from aodl.patterns._anomalies import score_parts
from aodl.patterns._anomalies.calibration import GROSS

_FEWEST_DAYS = 12  # of each kind, to judge working days and weekends apart


def anomalies_flags(parser: ArgumentParser) -> None:
    parser.add_argument("data", metavar="DATA", help=flags.DATA)
    parser.add_argument(
        "--top", type=int, default=10, metavar="N", help="how many to list; default: 10"
    )
    flags.add_reading(parser)


def anomalies(args: Namespace) -> str:
    """List the most unusual samples, such as days, and the most unusual sensors."""
    top, data = checks.integer("top", args.top), read_data(args)
    if args.along not in (None, "time"):
        raise ValueError(f"--along {args.along} does not apply here: the samples are times")
    if args.length is None and not isinstance(data, ArrayData):
        args.length = sample_length(data.frame)
    source = as_samples(args, data)
    samples = Samples(source.samples)
    times, sensors, _ = axes_of(samples.shape, source.labels)
    groups = _kinds_of_day(times)
    by_sample, by_row = np.empty(len(times)), np.empty(samples.shape[:2])
    for index in groups:
        part = Subset(samples, index)
        by_sample[index], by_row[index] = score_parts(part, None, ["sample", "row"], None)[1]

    report.show(report.of_samples(source.samples))
    if len(groups) > 1:
        report.line("Working days are compared with working days, and weekends with weekends.")
    report.line("A score of s is about as rare as one in 10^s. Above 3, it only ranks.")
    kinds = "day" if _are_days(times) else "sample", "sensor"
    names = _names(times), _names(sensors)
    _list(kinds, names, by_sample, by_row, top)
    _list(kinds[::-1], names[::-1], np.fmax.reduce(by_row), by_row.T, top)
    report.line("")
    scored = f"{report.count(len(times), kinds[0])} and {report.count(len(sensors), 'sensor')}"
    return f"Scored {scored} of {args.data}"


def _are_days(times: Axis) -> bool:
    if times.kind != "date":
        return False
    return bool(np.median(np.diff(np.sort(times.values))) == np.timedelta64(1, "D"))


def _kinds_of_day(times: Axis) -> list[Array]:
    """Among all days, a holiday would pass for a Sunday."""
    if _are_days(times):
        kinds = [np.flatnonzero((times.weekdays >= 5) == is_weekend) for is_weekend in (0, 1)]
        if min(map(len, kinds)) >= _FEWEST_DAYS:
            return kinds
    return [np.arange(len(times))]


def _names(axis: Axis) -> list[str]:
    texts = [
        text if text.isprintable() else repr(text) for text in axis.texts(np.arange(len(axis)))
    ]
    if _are_days(axis):
        return [f"{text} {WEEKDAYS[day]}" for text, day in zip(texts, axis.weekdays, strict=True)]
    return texts


def _list(
    kinds: tuple[str, str],
    names: tuple[list[str], list[str]],
    scores: Array,
    parts: Array,
    top: int,
) -> None:
    """A table of the highest ``scores``, each with the worst of its ``parts``."""
    rows = [[kinds[0], "score", f"oddest {kinds[1]}", f"{kinds[1]}s above {GROSS:g}"]]
    for at in np.argsort(-scores, kind="stable")[: min(top, np.sum(~np.isnan(scores)))]:
        oddest, count = names[1][np.nanargmax(parts[at])], np.count_nonzero(parts[at] > GROSS)
        rows.append([names[0][at], f"{scores[at]:.1f}", oddest, str(count)])
    report.line("")
    report.table(rows)
