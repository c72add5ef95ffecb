"""The three kinds of stream. Each visits its box by samples, rows and runs of 16 columns."""

import numpy as np

from .entropy import RangeDecoder, grade_of
from .models import RUN, F, Predictor, Spread

ROOM_BELOW = [4, 5, 6, 6, 7, 7, 8, 8] + [9] * 4 + [10] * 4 + [11] * 4 + [12] * 8 + [13] * 8 + [0]
ROOM_ABOVE = [3] * 4 + [2] * 8 + [0]


def kinds(data, box):
    """0, 1 or 2 for each cell."""
    coder, (_, rows, columns) = RangeDecoder(data), box
    out, blank, choice, last_kind = [], [0] * columns, 0, 0
    for r in range(box[0] * rows):
        above, behind = out[r - 1] if r else blank, out[r - rows] if r >= rows else blank
        last, choice = choice, 0
        while choice < 2 and not coder.flag("repeats", last, choice):
            choice += 1
        row = list((behind, above, [])[choice])
        for j in range(len(row), columns):
            near = (max(j - 1, 0), j, min(j + 1, columns - 1))
            context = [0, 0, 0, *row[-3:]][-3:] + [
                line[k] for k in near for line in (above, behind)
            ]
            if is_odd := coder.flag("odd", *map(bool, context)):
                last_kind = 1 + coder.flag("second", above[j] or last_kind)
            row.append(last_kind if is_odd else 0)
        out.append(row)
    coder.seal()
    return np.array(out).reshape(box)


def levels(data, box, triangular=False):
    """Integers that are mostly zero. In a triangular stream, row i starts at column i."""
    coder, spread, out = RangeDecoder(data), Spread(box), np.zeros(box)
    live = [False] * (box[1] + 1)  # this sample's rows so far, and then the last sample's
    for s, i in np.ndindex(box[:2]):
        spread.start_row(s, i)
        near = i > 0 and live[i - 1], live[i], live[i + 1], i > 1 and live[i // 2]
        live[i] = coder.flag("row", *near)
        for first in range(0, box[2] if live[i] else 0, RUN):
            run = np.arange(first, min(first + RUN, box[2]))
            coarser = spread.sizes(i // 2 if i else -1), spread.sizes(i if first else -1)
            spread.start_run(run, (coarser[0][run], coarser[1][run // 2], spread.sizes(i - 2)[run]))
            total, context = spread.expected_in_run(), "busy"
            if total < 2:
                context = "awaited"
                if not coder.flag("run", grade_of(total)[0]):
                    spread.skip_run()
                    continue
            skipped = triangular & (run < i)
            for t, j in enumerate(run):
                if skipped[t]:
                    spread.record(t, spread.last)
                    continue
                grade, shift = grade_of(spread.expected(t))
                size = coder.size_in_class(coder.symbol(grade, context, signed=False))
                size = (size << shift) + coder.bits(shift)
                spread.record(t, F(size))
                if size:
                    before = (s, i, j - 1), (s, i - 1, j), (s - 1, i, j)
                    signs = [np.sign(out[at]) if min(at) >= 0 else 0 for at in before]
                    out[s, i, j] = -size if coder.flag("sign", *signs) else size
                    context = "found" if context == "awaited" else context
            spread.end_run(skipped)
        spread.end_row()
    coder.seal()
    return out


def cells(data, step, top, whole, centre, coarse, kinds):
    """Heights, each a whole number of steps from its prediction."""
    coder, box, out = RangeDecoder(data), kinds.shape, []
    spread, predictor = Spread(box), Predictor(box, step, centre, coarse)

    def cell(predicted, expected):
        """The height, and its distance in steps."""
        base, (grade, shift) = round(predicted) if whole else predicted, grade_of(expected)
        eighths = 8 * (1 / step) / 2**shift
        below, above = int(min(36, predicted * eighths)), int(min(12, (top - predicted) * eighths))
        context = max(ROOM_BELOW[below], ROOM_ABOVE[above], int(predicted > base))
        symbol = coder.symbol(grade, context, signed=True)
        if symbol >= 29:
            value = (0.0, top, out[-1] if out else 0.0)[symbol - 29]
            return round(value) if whole else value, F(abs(value - base) * (1 / step))
        steps = coder.size_in_class((symbol + 1) // 2) * (1 if symbol % 2 else -1)
        steps = (steps << shift) + coder.bits(shift) - 2**shift // 2
        return min(max(0.0, base + steps * step), top), F(min(abs(steps), 2**50))

    for s, i in np.ndindex(box[:2]):
        spread.start_row(s, i)
        predictor.start_row(s, i)
        for first in range(0, box[2], RUN):
            run = np.arange(first, min(first + RUN, box[2]))
            spread.start_run(run, predictor.hints[:, run])
            skipped = kinds[s, i, run] != 0
            for t, j in enumerate(run):
                expected, predicted = spread.expected(t), min(max(0.0, predictor.predict(j)), top)
                value, size = predicted, min(expected, spread.slow)
                if not skipped[t]:
                    value, size = cell(predicted, expected)
                out.append(value)
                spread.record(t, size)
                predictor.record(j, value, predicted)
            predictor.end_run(run, skipped, spread)
            spread.end_run(skipped)
        spread.end_row()
        predictor.end_row()
    coder.seal()
    return np.array(out, float).reshape(box)
