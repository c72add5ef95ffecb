"""Keep days of bike arrivals as sparse codes on disk, at a chosen error, and get them back."""

import tempfile
from pathlib import Path

import aodl

X = aodl.datasets.load_oslo_bike().X[130:190, :80]  # days x stations x hours
past, new = X[:45], X[45:]

model = aodl.AODL(max_error=0.5).fit(past)
with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    model.save(folder / "model.aodl")
    model.encode(new).save(folder / "codes.aodl")
    sizes = {path.stem: path.stat().st_size for path in folder.iterdir()}

    codes = aodl.load(folder / "codes.aodl")
    restored = aodl.load(folder / "model.aodl").decode(codes)

print(f"{new.nbytes} bytes are now {sizes['codes']}, with a model of {sizes['model']}")
print(f"non-zeros of each day: {codes.nnz}")
print(f"RMSE: {aodl.metrics.rmse(new, restored):.2f} arrivals")
