"""A progress bar that costs nothing when it is off."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress(shown: bool, title: str, total: int, done: int = 0) -> Iterator[Callable[..., None]]:
    """Gives ``show(steps, **figures)``. Work that ends before ``total`` still fills the bar."""
    if not shown:
        yield lambda steps, **figures: None
        return
    from tqdm import tqdm

    with tqdm(desc=title, total=total, initial=done) as bar:

        def show(steps: int, **figures: float) -> None:
            bar.set_postfix({name: f"{value:.4g}" for name, value in figures.items()}, False)
            bar.update(steps)

        yield show
        bar.total = bar.n
