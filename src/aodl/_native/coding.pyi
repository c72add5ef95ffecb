from typing import TypeAlias

from aodl._base.types import Array

class Dictionary32: ...
class Dictionary64: ...

_Dictionary: TypeAlias = Dictionary32 | Dictionary64
_Table: TypeAlias = tuple[Array, Array, Array]

class Settings:
    def __init__(
        self,
        goal: int,
        value: float,
        tilt: float,
        rank: int,
        tol: float,
        max_sweeps: int,
        grow: bool,
        restart: bool,
        nonnegative: bool,
        /,
    ) -> None: ...

class AdmmSide:
    def __init__(self, atoms: Array, values: Array, vectors: Array, start: Array, /) -> None: ...

def prepare(atoms: Array) -> _Dictionary: ...
def encode(
    left: _Dictionary,
    right: _Dictionary,
    block: Array,
    settings: Settings,
    warm: _Table | None,
    sums: tuple[int, Array, Array] | None,
    admm: list[AdmmSide | None],
    threads: int,
    /,
) -> tuple[Array, Array, Array, Array, Array, Array]: ...
def decode(
    left: _Dictionary, right: _Dictionary, codes: _Table, rank: int, out: Array, threads: int
) -> None: ...
