"""Fill the gaps in a DataFrame that has a row for each hour and a column for each sensor."""

import numpy as np
import pandas as pd

import aodl

# Made-up sensors, each with its own daily peak. For a file, use aodl.io.read_csv(path).
rng = np.random.default_rng(0)
times = pd.date_range("2024-01-01", periods=28 * 24, freq="h")
hours = times.hour.to_numpy()[:, None]
load = np.exp(np.cos((hours - rng.uniform(6, 18, 12)) * np.pi / 12))
load *= rng.uniform(5, 15, 28).repeat(24)[:, None]
truth = pd.DataFrame(load + rng.normal(0, 0.2, load.shape), times).add_prefix("sensor ")

table = truth.mask(rng.random(truth.shape) < 0.2)
table.loc["2024-01-10", "sensor 3"] = np.nan  # out for a whole day

days = aodl.io.split(table, "1D")  # 28 x 12 x 24
filled = aodl.io.join(aodl.Imputer().fit_transform(days), table)

for name, guess in [("aodl", filled), ("interpolation", table.interpolate().bfill())]:
    errors = (guess - truth).to_numpy()[table.isna()]
    print(f"{name}: RMSE {np.sqrt(np.mean(errors**2)):.2f} on {errors.size} gaps")
