from aodl._base.types import Array
from aodl._native.coding import Dictionary32, Dictionary64

def improve(
    atoms: Array,
    cross: Array,
    gram: Array,
    relax: float,
    nonnegative: bool,
    threads: int,
    prior: tuple[Dictionary32 | Dictionary64, Array] | None = None,
    hold: Array | None = None,
) -> Array: ...
def scatter(block: Array, side: int, scale: float, out: Array, threads: int) -> None: ...
def make_local(atoms: Array, sweeps: int, /) -> Array: ...
