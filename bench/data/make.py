"""Make the benchmarks' data sets from their original files, which docs/data.md lists.

The files of the set NAME go in SOURCES/NAME. A set with no such folder is skipped.
"""

import argparse
import math
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.io import loadmat

Arrays = dict[str, Any]


def windows(rows: np.ndarray, length: int) -> np.ndarray:
    """Cut times x sensors into whole windows x sensors x times."""
    count = len(rows) // length
    return rows[: count * length].reshape(count, length, -1).swapaxes(1, 2)


def positive(values: np.ndarray) -> np.ndarray:
    return np.where(values > 0, values, np.nan).astype(np.float32)


def matlab(source: Path, name: str) -> np.ndarray:
    return loadmat(source / f"{name}.mat")[name]


def transdim_masks(source: Path, percents: Iterable[int]) -> Arrays:
    cells = matlab(source, "random_tensor")
    rows = np.broadcast_to(matlab(source, "random_matrix")[..., None], cells.shape)
    return {
        f"{kind}{percent}": np.round(draws + 0.5 - percent / 100).astype(bool).swapaxes(0, 1)
        for kind, draws in (("rm", cells), ("nm", rows))
        for percent in percents
    }


def hangzhou_metro(source: Path) -> Arrays:
    return {"X": matlab(source, "tensor").swapaxes(0, 1)}


def birmingham_parking(source: Path) -> Arrays:
    return {"X": positive(matlab(source, "tensor").swapaxes(0, 1))}


def nyc_taxi(source: Path) -> Arrays:
    return {"X": np.moveaxis(matlab(source, "tensor"), 2, 0).astype(np.uint16)}


def la_speed(source: Path) -> Arrays:
    return {"X": windows(pd.read_csv(source / "los_speed.csv").to_numpy(float), 288)}


def aqi36(source: Path) -> Arrays:
    hours = pd.date_range("2014-05-01", periods=365 * 24, freq="h")
    X, seen = (
        windows(pd.read_csv(path, index_col=0, parse_dates=True).reindex(hours).to_numpy("f4"), 24)
        for path in (source / "pm25_ground.txt", source / "pm25_missing.txt")
    )
    hide, test = np.isnan(seen) & ~np.isnan(X), hours[::24].month % 3 == 0
    return {"X": X, "hide": hide, "score": hide & test[:, None, None], "test": test}


def tsi_masks(counts: list[int]) -> Arrays:
    """TSI-Bench's draws. It seeds once, and masks other data sets before it comes to ETTh1."""
    masks = {}
    for percent, earlier in (10, 58_916_682), (50, 56_492_328):
        rng = np.random.RandomState(2024)
        rng.random_sample(earlier)
        draws = rng.random_sample((sum(counts), 48, 7))
        masks[f"hide_point{percent}"] = draws.swapaxes(1, 2) < percent / 100
    rng, parts = np.random.RandomState(2024), []
    rng.bytes(4 * 1_732_708)
    for count in counts:
        hidden = np.zeros((7 * count, 48), bool)
        rows = rng.permutation(len(hidden))[: math.ceil(len(hidden) * 2 / 3)]
        hidden[rows[:, None], rng.choice(12, len(rows))[:, None] + np.arange(36)] = True
        parts.append(hidden.reshape(count, 7, 48))
    return masks | {"hide_subseq50": np.concatenate(parts)}


def tsi_etth1(source: Path) -> Arrays:
    hours = pd.read_csv(source / "ETTh1.csv", index_col=0, parse_dates=True)
    periods = hours[:"2017-08"], hours["2017-09":"2018-01"], hours["2018-02":]
    parts = [windows(period.to_numpy("f4"), 48)[:-1] for period in periods]
    counts = [len(part) for part in parts]
    return tsi_masks(counts) | {
        "X": np.concatenate(parts),
        "split": np.repeat([0, 1, 2], counts),
        "mean": periods[0].mean().to_numpy(),
        "std": periods[0].std(ddof=0).to_numpy(),
    }


def lcr(source: Path) -> Arrays:
    X, seen = (positive(np.load(only(source, f"*_{part}*.npy")).T) for part in ("full", "70"))
    return {"X": X, "seen": seen, "score": np.isnan(seen) & ~np.isnan(X)}


def only(source: Path, pattern: str) -> Path:
    paths = list(source.glob(pattern))
    if len(paths) != 1:
        raise FileNotFoundError(f"{source} must hold one file {pattern}, and holds {len(paths)}")
    return paths[0]


def variable(source: Path, name: str, pattern: str = "*.nc") -> Arrays:
    import xarray as xr

    with xr.open_dataset(only(source, pattern), decode_times=False) as dataset:
        return {"X": dataset[name].to_numpy().astype(np.float32)}


def era5_t_global(source: Path) -> Arrays:
    return {"X": np.load(source / "test_data.npy").squeeze().astype(np.float32)}


def turbulence_wmag(source: Path) -> Arrays:
    return {"X": np.fromfile(source / "wmag91.float", "<f4").reshape(91, 91, 91)}


def ct_slice(source: Path) -> Arrays:
    from pydicom import dcmread

    return {"X": dcmread(source / "693_UNCR.dcm").pixel_array}


def record(table: pd.DataFrame, first: str, last: str, step: str, columns: Iterable[str]) -> Arrays:
    """A table on an even grid of times. Of rows with one time, the first counts."""
    times = pd.date_range(first, last, freq=step)
    return {
        "X": table[~table.index.duplicated()].reindex(times).to_numpy(np.float32),
        "columns": list(columns),
        "start": str(times[0]),
        "step_seconds": (times[1] - times[0]).total_seconds(),
    }


def flux_tharandt(source: Path) -> Arrays:
    values = np.loadtxt(source / "Example_DETha98.txt", skiprows=2)[:, 3:]
    times = pd.date_range("1998-01-01 00:30", periods=len(values), freq="30min")
    names = ["NEE", "LE", "H", "Rg", "Tair", "Tsoil", "rH", "VPD", "Ustar"]
    table = pd.DataFrame(values, times).replace(-9999, np.nan)
    return record(table, "1998-01-01 00:30", "1999-01-01", "30min", names)


def usgs_pair(source: Path) -> Arrays:
    def discharge(river: str) -> pd.Series:
        lines = only(source, f"{river}*.txt").read_text().splitlines()
        days = dict(line.split("\t")[2:4] for line in lines if line.startswith("USGS"))
        return pd.to_numeric(pd.Series(days), errors="coerce").set_axis(pd.to_datetime(list(days)))

    table = pd.concat(map(discharge, ("Wildcat", "Tippecanoe")), axis=1, sort=True)
    return record(table, "1990-01-01", "2020-03-15", "D", ["wildcat", "tippecanoe"])


def swiss_rain(source: Path) -> Arrays:
    table = pd.read_csv(source / "precipitation.csv", index_col=0, parse_dates=True).iloc[:, :14]
    return record(table.round(1), "2015-01-01", "2020-12-31", "D", table.columns)


def well_and_weather(source: Path) -> Arrays:
    table = pd.read_csv(source / "Germany.csv", index_col=0, parse_dates=True)
    table = table[["head_full [m]", "rr [mm/d]", "tg [C]", "et [mm/d]"]]
    names = ["head", "rain", "temperature", "evaporation"]
    return record(table, "2002-01-01", "2021-12-31", "D", names)


def buoy_44013(source: Path) -> Arrays:
    table = pd.read_csv(source / "44013.txt", sep=r"\s+", skiprows=[1], na_values="MM")
    stamps = table.iloc[:, :5].set_axis(["year", "month", "day", "hour", "minute"], axis=1)
    names = ["WDIR", "WSPD", "GST", "WVHT", "APD", "MWD", "PRES", "WTMP"]
    table = table[names].set_axis(pd.to_datetime(stamps))
    return record(table, "2022-04-21", "2022-06-05 13:00", "10min", names)


def turbine(source: Path) -> Arrays:
    table = pd.read_csv(source / "T1.csv", index_col=0, encoding="latin-1").iloc[:, [0, 1, 3]]
    table.index = pd.to_datetime(table.index, format="%d %m %Y %H:%M")
    return record(table, "2018-02-01", "2018-07-31 23:50", "10min", ["power", "wind", "direction"])


def home_meters(source: Path) -> Arrays:
    def column(kind: str) -> pd.Series:
        times, values = pd.read_csv(only(source, f"uk-{kind}*-0.csv.gz")).to_numpy().T[-2:]
        return pd.Series(values, pd.to_datetime(times, utc=True).tz_localize(None), float)

    table = pd.concat(map(column, ("electricity", "gas", "tempC")), axis=1, sort=True)
    names = ["electricity", "gas", "temperature"]
    return record(table, "2021-01-01", "2022-11-30 23:00", "h", names)


def i94_traffic(source: Path) -> Arrays:
    path = source / "Metro_Interstate_Traffic_Volume.csv"
    table = pd.read_csv(path, index_col="date_time", parse_dates=True)
    names = ["traffic_volume", "temp", "clouds_all"]
    return record(table[names], "2017-01-01", "2018-09-30 23:00", "h", names)


def amino_eem(source: Path) -> Arrays:
    from rdata import read_rda

    X = np.asarray(read_rda(source / "amino.rda")["amino"], np.float32)
    left, _, right = np.linalg.svd(X[:3].astype(float), full_matrices=False)
    return {"X": X, "truth_left": np.abs(left[..., 0]).T, "truth_right": np.abs(right[:, 0]).T}


def skab_windows(source: Path) -> Arrays:
    X, y, train = [], [], []
    for folder in "other", "valve1", "valve2":
        for path in sorted((source / folder).glob("*.csv")):
            run = pd.read_csv(path, sep=";", index_col=0)
            sensors = run.iloc[:, :8].to_numpy()
            X.extend(cut := windows((sensors - sensors[:400].mean(0)) / sensors[:400].std(0), 20))
            y.extend(windows(run[["anomaly"]].to_numpy(), 20).mean((1, 2)) > 0.5)
            train.extend(np.arange(len(cut)) < 20)
    return {"X": np.array(X, np.float32), "y": y, "train": train}


def nab_taxi_weeks(source: Path) -> Arrays:
    counts = pd.read_csv(source / "nyc_taxi.csv", index_col=0, parse_dates=True).iloc[:, 0]
    counts = counts["2014-07-06":"2015-01-31"]
    odd = ["2014-11-01", "2014-11-02", "2014-11-27", "2014-12-25", "2015-01-01", "2015-01-27"]
    y = counts.index[::48].isin(pd.to_datetime(odd))
    return {"X": counts.to_numpy(np.float32).reshape(30, 7, 48), "y": y.reshape(30, 7)}


RECIPES: dict[str, Callable[[Path], Arrays]] = {
    "hangzhou_metro": hangzhou_metro,
    "hangzhou_metro_masks": partial(transdim_masks, percents=(20, 40)),
    "birmingham_parking": birmingham_parking,
    "birmingham_parking_masks": partial(transdim_masks, percents=(10, 30)),
    "nyc_taxi": nyc_taxi,
    "la_speed": la_speed,
    "aqi36": aqi36,
    "tsi_etth1": tsi_etth1,
    "lcr_highd": lcr,
    "lcr_citysim": lcr,
    "fields/era5_t2m_uk": partial(variable, name="t2m", pattern="*.grib"),
    "fields/era5_t_global": era5_t_global,
    "fields/ostia_sst": partial(variable, name="surface_temperature"),
    "fields/sea_ice": partial(variable, name="fice"),
    "fields/daily_precip": partial(variable, name="pr"),
    "fields/ozone_4d": partial(variable, name="o3"),
    "fields/turbulence_wmag": turbulence_wmag,
    "fields/ct_slice": ct_slice,
    "tables/flux_tharandt": flux_tharandt,
    "tables/usgs_pair": usgs_pair,
    "tables/swiss_rain": swiss_rain,
    "tables/well_and_weather": well_and_weather,
    "tables/buoy_44013": buoy_44013,
    "tables/turbine": turbine,
    "tables/home_meters": home_meters,
    "tables/i94_traffic": i94_traffic,
    "labelled/amino_eem": amino_eem,
    "labelled/skab_windows": skab_windows,
    "labelled/nab_taxi_weeks": nab_taxi_weeks,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sources", type=Path, help="the folder of original files")
    parser.add_argument("folder", type=Path, help="where the .npz data sets go")
    args = parser.parse_args()
    for name, recipe in RECIPES.items():
        path = args.folder / f"{name}.npz"
        source = args.sources / path.stem
        if source.is_dir():
            arrays = recipe(source)
            path.parent.mkdir(parents=True, exist_ok=True)
            np.savez_compressed(path, **{k: np.asarray(a, order="C") for k, a in arrays.items()})
        print("made   " if source.is_dir() else "skipped", name)
