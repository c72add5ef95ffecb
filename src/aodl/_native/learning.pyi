from aodl._base.types import Array
from aodl._native.coding import Dictionary32, Dictionary64, Settings

def update_atoms(
    atoms: Array,
    cross: Array,
    gram: Array,
    relax: float,
    nonnegative: bool,
    threads: int,
    toward: tuple[Dictionary32 | Dictionary64, Array] | None = None,
    proximal: Array | None = None,
) -> Array: ...
def learn_online(
    block: Array,
    order: Array,
    edges: Array,
    steps: Array,
    left: tuple[Array, ...],
    right: tuple[Array, ...],
    settings: Settings,
    momentum: float,
    incoherence: float,
    seen: float,
    reweight: bool,
    threads: int,
) -> Array: ...
def scatter(block: Array, side: int, scale: float, out: Array, threads: int) -> None: ...
def varimax(atoms: Array, sweeps: int, /) -> Array: ...
