"""aodl.Imputer in the outages of eight real records, against what people would use instead.

Each column's RMSE is divided by that of its best rival in hindsight: a straight line,
scikit-learn's IterativeImputer, or its gradient boosting on the other columns and the calendar.
Angles are declared to the Imputer. Totals of outages are drawn for the first seed only.
"""

import warnings
from pathlib import Path

import common
import numpy as np
import pandas as pd

import aodl

RECORDS = {
    "flux_tharandt": "flux tower",
    "usgs_pair": "two rivers",
    "swiss_rain": "rain gauges",
    "buoy_44013": "buoy",
    "turbine": "wind turbine",
    "home_meters": "home meters",
    "i94_traffic": "highway",
    "well_and_weather": "well",
}
ANGLES = {"WDIR", "MWD", "direction"}
FAIL_TOGETHER = {
    "flux_tharandt": [["NEE", "LE", "H", "Ustar"], ["Rg"], ["Tair", "rH", "VPD"], ["Tsoil"]],
    "buoy_44013": [["WDIR", "WSPD", "GST"], ["WVHT", "APD", "MWD"], ["PRES"], ["WTMP"]],
}


def load(folder: Path, name: str) -> pd.DataFrame:
    stored = np.load(folder / "tables" / f"{name}.npz")
    step = pd.Timedelta(seconds=float(stored["step_seconds"]))
    times = pd.date_range(str(stored["start"]), periods=len(stored["X"]), freq=step)
    return pd.DataFrame(stored["X"].astype(float), times, stored["columns"].tolist())


def lose(truth: pd.DataFrame, name: str, seed: int) -> pd.DataFrame:
    """15% of each column, in runs of 3 hours to 2 weeks, or of 3 to 90 days in daily records."""
    rng, count, table = np.random.default_rng(seed), len(truth), truth.copy()
    hour = pd.Timedelta("1h") / truth.index.freq
    shortest, longest = (3, 90) if hour <= 1 / 24 else (3 * hour, 14 * 24 * hour)
    logs = np.log([shortest, max(min(longest, count / 25), shortest + 1)])
    for columns in FAIL_TOGETHER.get(name, [[column] for column in truth]):
        lost = np.zeros(count, bool)
        while lost.mean() < 0.15:
            length = int(np.exp(rng.uniform(*logs)))
            lost[rng.integers(1, count - length - 1) :][:length] = True
        table.loc[lost, columns] = np.nan
    return table


def calendar(times: pd.DatetimeIndex) -> np.ndarray:
    day, year = (times.hour + times.minute / 60) / 24, times.day_of_year / 365.25
    waves = [wave(2 * np.pi * share) for share in (day, year) for wave in (np.sin, np.cos)]
    return np.column_stack([*waves, day, times.day_of_week, np.arange(len(times))])


def line(table: pd.DataFrame) -> pd.DataFrame:
    return table.interpolate(limit_direction="both")


def iterative(table: pd.DataFrame) -> pd.DataFrame:
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer

    scores = np.c_[(table - table.mean()) / table.std(), calendar(table.index)[:, :4]]
    scores = IterativeImputer(max_iter=5, skip_complete=True, random_state=0).fit_transform(scores)
    return pd.DataFrame(scores[:, :-4], table.index, table.columns) * table.std() + table.mean()


def boosting(table: pd.DataFrame) -> pd.DataFrame:
    from sklearn.ensemble import HistGradientBoostingRegressor

    filled, likeness = table.copy(), table.corr().abs()
    for column in table:
        others = likeness[column].drop(column).nlargest(6).index
        whole, seen = line(table[others]), table[column].notna()
        nearby = whole.shift(1), whole.shift(-1), whole.rolling(12, 1).mean()
        known = np.column_stack([table[others], *nearby, calendar(table.index)])
        trees = HistGradientBoostingRegressor(max_iter=80, max_bins=127, random_state=0)
        filled.loc[~seen, column] = trees.fit(known[seen], table[column][seen]).predict(
            known[~seen]
        )
    return filled


def errors(filled: pd.DataFrame, truth: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    result, angles = (filled - truth)[table.isna()], list(ANGLES & set(truth))
    result[angles] = (result[angles] + 180) % 360 - 180
    return result


def rivals(truth: pd.DataFrame, table: pd.DataFrame, kept: Path | None) -> pd.DataFrame:
    """Each one's sums of squared errors."""
    if kept and kept.exists():
        return pd.read_csv(kept, index_col=0)
    tools = line, iterative, boosting
    sums = pd.DataFrame({f.__name__: (errors(f(table), truth, table) ** 2).sum() for f in tools})
    if kept:
        sums.to_csv(kept)
    return sums


def totals_covered(imputer: aodl.Imputer, truth: pd.DataFrame, table: pd.DataFrame) -> list[bool]:
    """For each outage, whether its true total lies in the middle 90% of the draws' totals."""
    draws, inside = np.array(imputer.sample(table, 59)), []
    for at, column in enumerate(table):
        gaps = table[column].isna()
        lost = (gaps & truth[column].notna()).to_numpy() & (column not in ANGLES)
        outage = np.unique((~gaps).cumsum()[lost], return_inverse=True)[1]
        totals = np.sort([np.bincount(outage, draw) for draw in draws[:, lost, at]], 0)
        true = np.bincount(outage, truth[column][lost])
        inside += ((totals[2] <= true) & (true <= totals[-3])).tolist()
    return inside


def measure(folder: Path, name: str, seeds: int, cache: Path | None) -> tuple[pd.DataFrame, list]:
    truth, sums, theirs = load(folder, name), 0, 0
    for seed in range(seeds):
        table = lose(truth, name, seed)
        imputer = aodl.Imputer(circular=dict.fromkeys(ANGLES & set(truth), 360))
        filled, std = imputer.fit_transform(table, return_std=True)
        error = errors(filled, truth, table)
        lost = error.notna()
        parts = {"squares": error**2, "inside": error.abs() <= 1.645 * std, "lost": lost}
        by_outage = error.apply(lambda column: column.groupby(column.isna().cumsum()).sum())
        parts |= {"fills": filled[lost], "true": truth[lost], "variance": by_outage**2}
        sums += pd.DataFrame({key: part.sum() for key, part in parts.items()})
        theirs += rivals(truth, table, cache and cache / f"{name}-{seed}.csv")
        if not seed:
            covered = totals_covered(imputer, truth, table)
    is_skewed = (truth.skew() > 1) & (truth.min() >= 0) & ~truth.columns.isin(ANGLES)
    figures = {
        "ratio": np.sqrt(sums.squares / theirs.min(axis=1)),
        "inside": sums.inside / sums.lost,
        "total": (sums.fills / sums.true)[is_skewed],
        "total_error": np.sqrt(sums.variance) / sums.true,  # its standard error, from the outages
    }
    return pd.DataFrame(figures), covered


def row(name: str, columns: pd.DataFrame, covered: list) -> tuple:
    ratio, total = columns.ratio, columns.total.dropna()
    errors = columns.total_error[columns.total.notna()].to_numpy()
    worst = (total - 1).abs().argmax() if len(total) else None
    return (
        name,
        len(columns),
        f"{np.exp(np.log(ratio).mean()):.3f}",
        f"{ratio.max():.2f} ({ratio.idxmax()})",
        f"{columns.inside.min():.0%}, {columns.inside.mean():.0%}",
        ""
        if worst is None
        else f"{total.mean():.2f}; {total.iloc[worst]:.2f} ± {errors[worst]:.2f}",
        f"{np.mean(covered):.0%}",
    )


def rows(folder: Path, seeds: int, cache: Path | None):
    results = []
    for name, title in RECORDS.items():
        results.append(measure(folder, name, seeds, cache))
        yield row(title, *results[-1])
    columns, covered = zip(*results, strict=True)
    yield row("**all**", pd.concat(columns), np.concatenate(covered))


if __name__ == "__main__":
    parser = common.parser(__doc__)
    parser.add_argument("--seeds", type=int, default=4, help="of the outages")
    parser.add_argument("--cache", type=Path, help="a folder that keeps the rivals' results")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    head = ["record", "columns", "RMSE over the best rival's", "worst column"]
    head += [
        "in 90%: least, mean",
        "skewed columns' fills over truth: mean; farthest ± its standard error",
    ]
    common.table([*head, "totals in 90%"], rows(arguments.data, arguments.seeds, arguments.cache))
