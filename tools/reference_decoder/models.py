"""The two models that writer and reader both learn from what is already decoded.

A row has two cells of margin at each end, which negative indices reach.
"""

import numpy as np

F = np.float32
RUN = 16
LEAST = F(2.0**-10)


class Regression:
    """Weighted ridge regression. An example is the features, and then the target."""

    def __init__(self, prior, ridge):
        self.prior, self.weights, self.ridge = np.array(prior), np.array(prior), ridge
        self.sums, self.batch = np.zeros((len(prior) + 1,) * 2), []
        self.wait, self.seen, self.due = 0, 0, 4

    def learn(self, places, skipped, example_at):
        """From ever fewer of the places. Returns whether it is time to solve."""
        is_due = False
        while self.wait < len(places):
            t = places[self.wait]
            self.wait += min(self.seen // 256 * 2 + 1, 47)
            if not skipped[t]:
                is_due |= self._add(*example_at(t))
        self.wait -= len(places)
        return is_due

    def _add(self, example, variance):
        self.batch.append(np.array(example, float) * (1 / np.sqrt(variance)))
        self.seen += 1
        is_due = self.seen == self.due
        if is_due or len(self.batch) == 32:
            self.sums += sum(np.outer(row, row) for row in self.batch)
            self.batch = []
        if is_due:
            self.due += min(self.seen // 4 + 4, 512)
            self.sums *= 15 / 16 if self.seen > 2048 else 1
        return is_due

    def solve(self):
        """By Cholesky's method, with the right-hand side as one more row."""
        lower, n, inverses = self.sums.copy(), len(self.prior), []
        lower[range(n), range(n)] += self.ridge + 2.0**-44 * self.sums.diagonal()[:n]
        lower[n, :n] += self.ridge * self.prior
        for a in range(n):
            if not lower[a, a] > 0:
                return
            inverses.append(1 / np.sqrt(lower[a, a]))
            lower[a + 1 :, a] *= inverses[a]
            lower[a + 1 :, a + 1 :] -= np.outer(lower[a + 1 :, a], lower[a + 1 :, a])
        for a in reversed(range(n)):
            lower[n, a] *= inverses[a]
            lower[n, :a] -= lower[n, a] * lower[a, :a]
            self.weights[a] = _usable(lower[n, a], -(2.0**20))

    def solve_positive(self):
        """Six sweeps of coordinate descent."""
        for a in [*range(len(self.prior))] * 6:
            rest = self.sums[-1, a] + self.ridge * self.prior[a]
            for b, weight in enumerate(self.weights):
                rest -= self.sums[a, b] * weight if b != a else 0
            self.weights[a] = _usable(rest / (self.sums[a, a] + self.ridge), 0.0)


def _usable(weight, least):
    return min(max(weight, least), 2.0**20) if abs(weight) > 2.0**-50 else 0.0


def _total(run):
    x = np.zeros(RUN, F)
    x[: len(run)] = run
    sums = (x[:4] + x[8:12]) + (x[4:8] + x[12:])
    return (sums[0] + sums[2]) + (sums[1] + sums[3])


class Spread:
    """The size to expect of the next number, in float32."""

    def __init__(self, box):
        self.box, self.blank = box, np.full(box[2] + 4, LEAST)
        self.all = np.full((*box[:2], box[2] + 4), LEAST)
        self.by_cell = self.all[0].copy()  # the mean over earlier samples
        self.by_column, self.by_both = self.blank.copy(), self.blank.copy()  # over earlier rows
        prior = [0.01, 0.08, 0.04, 0.05, 0.02, 0.05, 0.05, 0.05, 0.1, 0, 0, 0, 0.15, 0.15, 0.1]
        self.fit, self.w = Regression(prior, 4), F(prior)

    def sizes(self, i):
        return self.all[self.s, i] if i >= 0 else self.blank

    def start_row(self, s, i):
        self.s, self.i, sizes = s, i, self.all
        self.fit.sums *= 0.25 if (s, i) == (1, 0) else 1
        self.above = sizes[s, i - 1] if i else sizes[s - 1, 0] if s else self.blank
        self.behind = sizes[s - 1, i] if s else self.above
        self.up = sizes[s - 1, i - 1] if s and i else self.behind
        self.down = sizes[s - 1, i + 1] if s and i + 1 < self.box[1] else self.behind
        self.column = self.by_column if i else self.above
        self.cell = self.by_cell[i] if s else self.column
        self.usual = self.column if not s else self.by_both if i else self.above
        self.seen = self.foreseen = F(1)

    def start_run(self, j, hints):
        above, behind, w = self.above, self.behind, self.w
        ratio = min(self.seen / self.foreseen, F(64))
        product = self.cell[j] * ((self.column[j] + F(0.0625)) / (self.usual[j] + F(0.0625)))
        beside = (behind[j - 1] + behind[j + 1]) + (self.up[j] + self.down[j])
        x = [np.ones(len(j), F), above[j], above[j - 1] + above[j + 1], behind[j], beside]
        x += [self.cell[j], self.column[j], product, product * ratio, *hints]
        near = x[1] * w[1] + x[2] * w[2] + (x[3] * w[3] + x[4] * w[4])
        usual = x[5] * w[5] + x[6] * w[6] + product * (w[7] + w[8] * ratio)
        hinted = x[9] * w[9] + x[10] * w[10] + x[11] * w[11]
        self.ahead = near + usual + (hinted + (w[0] + LEAST))
        self.run, self.features, self.product, self.trails = j, np.array(x), product, []
        if j[0] == 0:
            self.last = self.quick = self.slow = product[0]

    def expected(self, t):
        """For the next cell of the run, or as it was for an earlier one."""
        last, quick, slow = [*self.trails, (self.last, self.quick, self.slow)][t]
        return (self.ahead[t] + (self.w[13] * quick + self.w[14] * slow)) + self.w[12] * last

    def expected_in_run(self):
        w = self.w
        trail = w[12] * self.last + F(3) * w[13] * self.quick + F(8) * w[14] * self.slow
        return _total(self.ahead) + trail

    def record(self, t, size):
        self.trails.append((self.last, self.quick, self.slow))
        self.quick = F(0.625) * self.quick + F(0.375) * self.last
        self.slow = F(0.90625) * self.slow + F(0.09375) * self.last
        self.last = self.sizes(self.i)[self.run[t]] = size + LEAST

    def _compare(self, total):
        self.seen = F(0.5) * self.seen + (total + F(0.5))
        self.foreseen = F(0.5) * self.foreseen + (_total(self.product) + F(0.5))

    def skip_run(self):
        self._compare(F(0))
        self.last, self.quick, self.slow = LEAST, LEAST, F(0.25) * self.slow + LEAST

    def end_run(self, skipped):
        sizes = self.sizes(self.i)[self.run]
        self._compare(_total(sizes))

        def example_at(t):
            scale = float(max(self.expected(t), F(0.125) * (sizes[t] - F(1))))
            return [*self.features[:, t], *self.trails[t], sizes[t]], scale * (scale + 0.5) + 0.005

        if self.fit.learn(range(len(sizes)), skipped, example_at):
            self.fit.solve_positive()
            self.w = F(self.fit.weights)

    def end_row(self):
        def blend(mean, row, count):
            share = F(1) / F(count)
            mean[:-4] = (F(1) - share) * mean[:-4] + share * row[:-4]

        blend(self.by_column, self.sizes(self.i), min(self.i + 1, 10))
        if self.s:
            blend(self.by_both, self.cell, min(self.i + 1, 10))
        blend(self.by_cell[self.i], self.sizes(self.i), min(self.s + 1, 16))


class Predictor:
    """The next height: the coarse one, plus a linear prediction of what that misses."""

    def __init__(self, box, step, centre, coarse):
        self.box, self.step, self.centre, self.coarse = box, step, centre, coarse
        self.all = np.zeros((*box[:2], box[2] + 4))  # the misses of the coarse heights
        self.by_cell, self.blank = self.all[0].copy(), np.zeros(box[2] + 4)
        self.surprises, self.drift = np.zeros(box[2]), np.zeros(box[2])
        self.n_misses = 18 if coarse is None else 14  # of the 19 features from other rows
        prior = [float(coarse is None)] + [0.0] * 22
        # By whether the sample, the row and the column are the first.
        self.fits = {face: Regression(prior, 16) for face in np.ndindex(2, 2, 2)}
        self.weights = dict.fromkeys(self.fits, prior)

    def start_row(self, s, i):
        (samples, rows, columns), misses, blank = self.box, self.all, self.blank
        self.s, self.i, self.misses, j = s, i, misses[s, i], np.arange(columns)
        above, behind = misses[s, i - 1] if i else blank, misses[s - 1, i] if s else blank
        higher, older = misses[s, i - 2] if i > 1 else above, misses[s - 2, i] if s > 1 else behind
        up = misses[s - 1, i - 1] if s and i else blank
        down = misses[s - 1, i + 1] if s and i + 1 < rows else behind
        mean = self.by_cell[i]
        x = [above[j - 1], above[j], above[j + 1], higher[j], behind[j - 1], behind[j]]
        x += [
            behind[j + 1],
            up[j],
            up[j - 1],
            older[j],
            mean[j - 1],
            mean[j],
            down[j],
            above[j + 2],
        ]
        if self.coarse is None:
            self.base = np.full(columns, self.centre)
            x += [above[j - 2], older[j - 1], higher[j - 1], down[j + 1]]
            level = (mean if s else above)[j] + self.centre
            slope = abs(above[j + 1] - above[j - 1]) + abs(behind[j] - above[j])
        else:
            coarse = self.coarse
            self.base = level = g = coarse[s, i]
            across = g[np.maximum(j - 1, 0)], g[np.minimum(j + 1, columns - 1)]
            upright = coarse[s, max(i - 1, 0)], coarse[s, min(i + 1, rows - 1)]
            along = coarse[max(s - 1, 0), i], coarse[min(s + 1, samples - 1), i]
            x += [g, *((before + after) - 2 * g for before, after in (across, upright, along))]
            slope = abs(across[1] - across[0]) + abs(upright[0] - upright[1])
        self.features, self.start = np.array([*x, self.drift]).T, (above if i else behind)[0]
        level, slope = (F(abs(hint) * (1 / self.step) + float(LEAST)) for hint in (level, slope))
        self.hints = np.array([level, np.sqrt(level), slope])

    def _face(self, j):
        return self.s == 0, self.i == 0, j == 0

    def predict(self, j):
        w, misses = self.weights[self._face(j)], self.misses
        terms = w[4:] * self.features[j]
        if j == 0:
            return sum(terms[::2], self.base[0]) + sum(
                terms[1::2], self.start * (w[0] + w[1] + w[2])
            )
        earlier = sum(terms, self.base[j]) + (w[1] * misses[j - 2] + w[2] * misses[j - 3])
        return earlier + (w[0] * misses[j - 1] + w[3] * self.surprises[j - 1])

    def record(self, j, value, predicted):
        self.misses[j], self.surprises[j] = value - self.base[j], value - predicted
        if j == 0:
            self.misses[-2:] = self.misses[0]

    def end_run(self, run, skipped, spread):
        def example_at(t):
            j, misses = run[t], self.misses
            last = misses[j - 1] if j else self.start
            own = [misses[j - 2] - last, misses[j - 3] - last, self.surprises[j - 1]]
            others = self.features[j] - last * (np.arange(19) < self.n_misses)
            usual = (float(spread.expected(t)) + 0.25) * self.step
            variance = usual * max(usual, abs(self.surprises[j]))
            return [last, *(own if j else [0, 0, 0]), *others, misses[j]], variance

        edge = int(run[0] == 0)
        for face, places in ((self._face(0), range(edge)), (self._face(1), range(edge, len(run)))):
            if self.fits[face].learn(places, skipped, example_at):
                self.fits[face].solve()
                w = self.weights[face] = self.fits[face].weights.copy()
                for k in (1, 2, *range(4, 4 + self.n_misses)):
                    w[0] -= w[k]

    def end_row(self):
        columns, mean = self.box[2], self.by_cell[self.i]
        self.misses[columns : columns + 2] = self.misses[columns - 1]
        self.drift += 0.0625 * (self.surprises - self.drift) + 2.0**-100
        if self.i + 1 == self.box[1]:
            self.drift[:] = 0
        j = np.arange(-1, columns)
        mean[j] += 1 / min(self.s + 1, 16) * (self.misses[j] - mean[j]) + 2.0**-100
