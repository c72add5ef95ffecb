"""aodl.Imputer on a stack of satellite images under clouds, against DINEOF.

Ten clear dates of tables/sentinel_ndvi.npz get the clouds of other dates. Wholly clouded dates stay
in the stack for the Imputer, and are left out for DINEOF, which cannot use them.
"""

import warnings
from pathlib import Path

import common
import numpy as np

import aodl


def clouded(folder: Path, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The truth, and what is left of it."""
    stored, rng = np.load(folder / "tables" / "sentinel_ndvi.npz"), np.random.default_rng(seed)
    truth = stored["X"].astype(float).reshape(-1, *stored["shape"])
    X, share = truth.copy(), np.isnan(truth).mean((1, 2))
    dates = rng.choice(np.flatnonzero(share == 0), 10, False)
    clouds = rng.choice(np.flatnonzero((share > 0.1) & (share < 0.9)), 10)
    X[dates] = np.where(np.isnan(truth[clouds]), np.nan, X[dates])
    return truth, X


def dineof(X: np.ndarray, modes: int = 20) -> list[np.ndarray]:
    """Beckers and Rixen (2003): a fill for each number of modes, each started from the last."""
    shown = ~np.isnan(X).all((1, 2))
    table, fills = X[shown].reshape(shown.sum(), -1), []
    gaps, mean = np.isnan(table), np.nanmean(table)
    table = np.where(gaps, 0, table - mean)
    for count in range(1, modes + 1):
        for _ in range(300):
            leading = np.linalg.eigh(table @ table.T)[1][:, -count:]
            change = (leading @ (leading.T @ table) - table)[gaps]
            table[gaps] += change
            if np.sqrt(np.mean(change**2)) < 1e-3 * table.std():
                break
        fills.append(X.copy())
        fills[-1][shown] = (table + mean).reshape(-1, *X.shape[1:])
    return fills


def measure(folder: Path, seed: int) -> tuple[float, float, float]:
    truth, X = clouded(folder, seed)
    scored = np.isnan(X) & ~np.isnan(truth)
    filled, std = aodl.Imputer().fit_transform(X, return_std=True)
    ours, *theirs = (np.sqrt(np.mean((f - truth)[scored] ** 2)) for f in (filled, *dineof(X)))
    return ours, min(theirs), np.mean((np.abs(filled - truth) <= 1.645 * std)[scored])


def rows(folder: Path, seeds: int):
    found = {str(seed): measure(folder, seed) for seed in range(seeds)}
    found["**mean**"] = np.mean(list(found.values()), 0)
    for name, (ours, theirs, inside) in found.items():
        yield name, f"{ours:.4f}", f"{theirs:.4f}", f"{inside:.0%}"


if __name__ == "__main__":
    parser = common.parser(__doc__)
    parser.add_argument("--seeds", type=int, default=10, help="of the clouds")
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "X has")
    head = ["clouds", "Imputer: RMSE", "DINEOF, best number of modes", "Imputer: in 90% interval"]
    common.table(head, rows(arguments.data, arguments.seeds))
