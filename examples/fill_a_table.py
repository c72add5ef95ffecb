"""Fill the gaps in a DataFrame that has a row for each hour and a column for each sensor."""

import numpy as np
import pandas as pd

import aodl

# A made-up weather station, with a unit for each column. For a file, use aodl.io.read_csv(path).
rng = np.random.default_rng(0)
times = pd.date_range("2024-01-01", periods=28 * 24, freq="h")
sun = np.cos((times.hour.to_numpy() - 14) * np.pi / 12)
front, noise = rng.normal(0, 0.3, len(times)).cumsum(), rng.normal(size=(3, len(times)))
columns = {
    "temperature": 2 + 4 * sun + front + 0.2 * noise[0],
    "humidity": 70 - 12 * sun - 2 * front + noise[1],
    "pressure": 101_300 - 90 * front + 10 * noise[2],
}
truth = pd.DataFrame(columns, times)

table = truth.mask(rng.random(truth.shape) < 0.2)
table.loc["2024-01-10 18:00":"2024-01-11 18:00", "temperature"] = np.nan  # out for a whole day

filled, std = aodl.Imputer().fit_transform(table, return_std=True)

gaps = table.isna()
report = {
    "RMSE": ((filled - truth)[gaps] ** 2).mean() ** 0.5,
    "RMSE of a straight line": ((table.interpolate().bfill() - truth)[gaps] ** 2).mean() ** 0.5,
    "in the 90% interval": (gaps & ((filled - truth).abs() <= 1.645 * std)).sum() / gaps.sum(),
}
print(pd.DataFrame(report).round(2))
