"""Arrays for bench/compression.py: real fields, and made-up kinds that they do not cover."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from scipy import fft


def real_fields(folder: Path) -> Iterator[tuple[str, np.ndarray]]:
    for path in sorted((folder / "fields").glob("*.npz")):
        with np.load(path) as stored:
            yield path.stem, stored["X"]


def pieces_of(X: np.ndarray, cells: int | None, count: int) -> list[np.ndarray]:
    """Chunks of about so many cells, spread along the diagonal. With None, the whole array."""
    if cells is None:
        return [X]
    shape = list(X.shape)
    while math.prod(shape) > 1.05 * cells:
        shape[shape.index(max(shape))] -= 1
    room = np.subtract(X.shape, shape)
    corners = (room * (k + 1) // (count + 1) for k in range(count))
    return [X[tuple(map(slice, corner, corner + shape))].copy() for corner in corners]


def field(shape: tuple[int, ...], slope: float, seed: int = 0) -> np.ndarray:
    """A Gaussian field whose amplitudes fall as frequency to the power ``-slope``."""
    wider = [fft.next_fast_len(n * 5 // 4, real=True) for n in shape]  # so that it does not wrap
    axes = [*map(fft.fftfreq, wider[:-1]), fft.rfftfreq(wider[-1])]
    squares = sum(np.square(f, dtype=np.float32) for f in np.ix_(*axes)) + np.float32(1e-4)
    noise = np.random.default_rng(seed).standard_normal(wider, np.float32)
    values = fft.irfftn(fft.rfftn(noise) * squares ** (-slope / 2), wider)[tuple(map(slice, shape))]
    return np.ascontiguousarray(values / values.std())


def sensors(days: int, seed: int = 0) -> np.ndarray:
    """200 sensors at 288 times: daily profiles, events that sensors share, and their own drift."""
    rng = np.random.default_rng(seed)
    hours = np.arange(288) / 12
    profiles = np.exp(
        -0.5 * ((hours - rng.uniform(5, 22, (12, 1))) / rng.uniform(0.5, 3, (12, 1))) ** 2
    )
    loads = rng.gamma(0.6, 20, (200, 12))
    X = np.empty((days, 200, 288), np.float32)
    for day in X:
        drift = 0.15 * rng.standard_normal((200, 288)).cumsum(1)
        day[:] = loads * rng.lognormal(0, 0.25, 12) @ profiles + drift
        day += rng.standard_normal(day.shape)
    return X


def _photograph() -> np.ndarray:
    from sklearn.datasets import load_sample_image

    return load_sample_image("china.jpg").mean(2)


def _front() -> np.ndarray:
    z, y, x = np.ogrid[-1:1:48j, -1:1:96j, -1:1:96j]
    return np.tanh(
        12 * (np.sqrt(x**2 + y**2 + z**2) - 0.6 - 0.1 * np.sin(5 * x + 3 * y) * np.cos(4 * z))
    )


def _random(draw: Callable[[np.random.Generator, tuple[int, ...]], np.ndarray]) -> np.ndarray:
    return draw(np.random.default_rng(0), (40, 64, 128))


MADE: dict[str, Callable[[], np.ndarray]] = {
    "smooth field": lambda: field((48, 96, 96), 4),
    "turbulent field": lambda: field((48, 96, 96), 11 / 6),
    "sharp front": _front,
    "photograph": _photograph,
    "random walks": lambda: _random(lambda rng, n: rng.standard_normal(n).cumsum(2)),
    "sparse counts": lambda: _random(lambda rng, n: rng.poisson(rng.gamma(0.1, 1, n[1:]), n)),
    "rain": lambda: np.maximum(field((48, 96, 96), 2) - 1, 0) ** 2,
    "mixed units": lambda: (
        field((40, 64, 128), 2) * np.random.default_rng(0).lognormal(0, 2, (64, 1))
    ),
    "noise": lambda: _random(lambda rng, n: rng.standard_normal(n)),
    "wrapped phase": lambda: 6 * field((48, 96, 96), 4) % 1,
    "tiny": lambda: field((4, 10, 24), 2),
}
