"""``nonnegative=True`` and ``center=True``, beside the plain model and TensorLy."""

import warnings
from functools import partial

import numpy as np
from common import BUDGETS, case, race, run_sections, table

import aodl
from aodl.metrics import recovery_f1, rmse

Model = partial(aodl.AODL, n_threads=1)


def unit(atoms):
    return atoms / np.linalg.norm(atoms, axis=0)


def planted(kind, seed):
    """The paper's synthetic model at 30 dB, with non-negative atoms and codes."""
    rng, data = np.random.default_rng([seed, 2]), aodl.datasets.make_synthetic(random_state=seed)

    def atoms(n):
        steps = np.arange(n)
        return {
            "dense": np.abs(rng.standard_normal((n, n))),
            "uniform": rng.random((n, n)),
            "sparse": rng.random((n, n)) * (rng.random((n, n)).argsort(0) < n // 4),
            "bumps": np.exp(-np.square(steps[:, None] - steps)),
        }[kind]

    left, right = unit(atoms(20)), unit(atoms(30))
    clean = left @ np.abs(data.Y) @ np.abs(data.W) @ right.T
    return clean + np.sqrt(np.mean(clean**2) / 1000) * rng.standard_normal(clean.shape), left, right


def recovery(_):
    def row(kind):
        scores = []
        for seed in range(10):
            X, left, right = planted(kind, seed)
            model = Model(nonnegative=True, random_state=seed).fit(X)
            scores.append(min(recovery_f1(model.left_, left), recovery_f1(model.right_, right)))
        return kind, sum(score >= 0.98 for score in scores), float(np.median(scores))

    kinds = "dense", "uniform", "sparse", "bumps"
    table(["atoms", "seeds of 10 with F1 >= 0.98", "median F1"], map(row, kinds))


def errors(folder):
    def row(name):
        train, test = case(folder, name)
        options = {}, {"center": True}, {"nonnegative": True}
        plain, *others = (
            -Model(max_nnz=BUDGETS[name], **o).fit(train).score(test) for o in options
        )
        return name, plain, *(error / plain for error in others)

    table(["data", "unseen RMSE", "center", "nonnegative"], map(row, BUDGETS))


def tensorly(folder):
    """Each peer learns its factors on the training samples. An unseen sample gets as many
    non-negative weights as our budget: one for each CP component, or a whole Tucker core."""
    from tensorly.decomposition import non_negative_parafac, non_negative_tucker_hals

    def weigh(X, forward, backward):
        """Non-negative least squares for all samples at once, by accelerated projected steps."""
        seen, X = ~np.isnan(X), np.nan_to_num(X)
        weights = ahead = np.zeros_like(backward(X))
        probe = np.ones_like(weights[:1])
        for _ in range(20):
            probe = backward(forward(probe / np.linalg.norm(probe)))
        for n in range(3000):
            slope = backward(seen * (forward(ahead) - X))
            last, weights = weights, np.maximum(ahead - slope / np.linalg.norm(probe), 0)
            ahead = weights + n / (n + 3) * (weights - last)
        return forward(weights)

    def tucker(train, test, budget):
        N, M = train.shape[1:]
        P = min(round((budget * N / M) ** 0.5), N)
        ranks = [min(len(train), 40), P, min(budget // P, M)]
        factors = non_negative_tucker_hals(train, ranks, n_iter_max=100, random_state=0).factors
        L, R = (unit(factor + 1e-30) for factor in factors[1:])
        return weigh(test, lambda Z: L @ Z @ R.T, lambda X: L.T @ X @ R)

    def cp(train, test, budget):
        fit = non_negative_parafac(train, budget, n_iter_max=1000, init="random", random_state=0)
        L, R = (unit(factor + 1e-30) for factor in fit.factors[1:])
        return weigh(test, lambda w: L * w[:, None] @ R.T, lambda X: ((X @ R) * L).sum(1))

    def row(name):
        (train, test), budget = case(folder, name), BUDGETS[name]
        ours = -Model(max_nnz=budget, nonnegative=True).fit(train).score(test)
        filled = np.where(np.isnan(train), np.nan_to_num(np.nanmean(train, 0)), train)
        return name, ours, *(rmse(test, peer(filled, test, budget)) for peer in (tucker, cp))

    small = [name for name, budget in BUDGETS.items() if budget <= 300]
    table(["data", "aodl", "non-negative Tucker", "non-negative CP"], map(row, small))


def speed(folder):
    def row(name):
        train, ratios = case(folder, name)[0], []
        for goal in ({"max_nnz": BUDGETS[name]}, {}):
            fits = (partial(Model(nonnegative=on, **goal).fit, train) for on in (False, True))
            signed, positive = race(*fits, rounds=2)
            ratios.append(positive / signed)
        return name, *ratios

    table(["data", "time over the signed fit's: max_nnz", "default"], map(row, BUDGETS))


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    run_sections(__doc__, recovery, errors, tensorly, speed)
