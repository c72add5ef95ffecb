"""Compress a season of bike arrivals with a guaranteed error, and read one week back."""

import tempfile
from pathlib import Path

import numpy as np

import aodl

X = aodl.datasets.load_oslo_bike().X[130:190].astype(np.float32)  # days x stations x hours

for limit in ({"max_abs_error": 0}, {"max_abs_error": 2}, {"max_rmse": 1.2}):
    blob = aodl.compress(X, **limit)
    misses = aodl.decompress(blob) - X
    print(
        f"{limit}: {X.nbytes} bytes are now {len(blob)}, with a largest error of "
        f"{np.nanmax(np.abs(misses)):.2f} and an RMSE of {np.sqrt(np.nanmean(misses**2)):.2f}"
    )

with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "arrivals.aoz")
    aodl.compress(X, max_abs_error=0, out=path)
    week = aodl.decompress(path, samples=slice(7, 14))
print(f"the second week, of shape {week.shape}, had {np.nansum(week):.0f} arrivals")
