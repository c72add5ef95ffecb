"""``Codes``, the public face of packed codes, and what it knows of where they came from."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from aodl._base.sizes import Sized
from aodl._base.types import Array, PathLike
from aodl._coding.packed import Packed
from aodl._data.labels import Labels
from aodl._storage import loading, pickles


@dataclass(frozen=True)
class Contents:
    """All that a ``Codes`` holds. ``contents(codes)`` gives it, and ``Codes(...)`` takes it."""

    packed: Packed
    model: str  # the fingerprint of the dictionaries
    labels: Labels | None = None
    meta: dict[str, Any] = field(default_factory=dict)  # how the command read its input

    def state(self, *, exact: bool = False) -> dict[str, Any]:
        labels = self.labels and self.labels.state(exact=exact)
        return self.packed.state() | {"model": self.model, "labels": labels, "meta": self.meta}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        packed, labels = Packed.from_state(state), state["labels"]
        if not isinstance(state["model"], str) or not isinstance(state["meta"], dict):
            raise ValueError("the parts of the codes do not agree")
        if labels is not None:
            labels = Labels.from_state(labels, (len(packed), None, None))
        return cls(packed, state["model"], labels, state["meta"])


class Codes(Sized):
    """One sparse code for each sample, as ``encode`` returns them.

    Codes have a length, and are indexed by an integer, a slice, an index array or a boolean mask;
    the result is always ``Codes``. Only their non-zeros are stored, so ``Y``, ``W`` and ``Z`` are
    built on request. Codes come from ``encode`` and ``aodl.load``: the constructor is not part of
    the interface.

    Attributes
    ----------
    rmse : ndarray of shape (S,)
        Each sample's error on its observed cells, in the data's units; NaN if it has none.
    converged : ndarray of shape (S,)
        Whether the solver met its tolerance, and ``max_error`` if that was set.

    See Also
    --------
    AODL.encode : Makes codes.
    AODL.decode : Turns them back into samples.
    """

    __module__ = "aodl"

    def __init__(self, contents: Contents) -> None:
        self._contents = contents
        self.rmse, self.converged = contents.packed.rmse, contents.packed.converged

    def __len__(self) -> int:
        return len(self._contents.packed)

    def __repr__(self) -> str:
        packed = self._contents.packed
        P, Q = packed.n_atoms
        rank = f", rank {packed.rank}" if packed.rank else ""
        return (
            f"<Codes of {len(self)} samples: {P} x {Q} atoms{rank}, "
            f"{len(packed.values) / max(len(self), 1):.1f} non-zeros a sample>"
        )

    def __iter__(self) -> Iterator[Self]:
        return (self[s] for s in range(len(self)))

    def __getitem__(self, key: Any) -> Self:
        whole, chosen = self._contents, _chosen(key, len(self))
        packed = whole.packed[chosen]
        labels = whole.labels and whole.labels.take(chosen)
        meta = whole.meta if np.array_equal(packed.offsets, whole.packed.offsets) else {}
        return type(self)(replace(whole, packed=packed, labels=labels, meta=meta))

    @property
    def nnz(self) -> Array:
        """The number of non-zeros of each sample: nnz(Y) + nnz(W), or nnz(Z) for a baseline."""
        return self._contents.packed.nnz

    @property
    def Y(self) -> Array:
        """The left factors, dense, of shape (S, P, k)."""
        return self._contents.packed.Y

    @property
    def W(self) -> Array:
        """The right factors, dense, of shape (S, k, Q)."""
        return self._contents.packed.W

    @property
    def Z(self) -> Array:
        """The coefficient of each pair of atoms, dense, of shape (S, P, Q): Z = Y W."""
        return self._contents.packed.Z

    def save(self, path: PathLike) -> None:
        """Write the codes, atomically, to a file that ``aodl.load`` opens."""
        loading.save(path, "Codes", self._contents.state())

    def __getstate__(self) -> dict[str, Any]:
        own = ("_contents", "rmse", "converged")
        added = {name: value for name, value in vars(self).items() if name not in own}
        return pickles.pack(self._contents.state(exact=True), added)

    def __setstate__(self, pickled: dict[str, Any]) -> None:
        state, added = pickles.unpack("Codes", pickled)
        assert state is not None
        vars(self).update(added, **vars(Codes(Contents.from_state(state))))

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        return cls(Contents.from_state(state))


def contents(codes: Any) -> Contents:
    """What a user's argument ``codes`` holds."""
    if not isinstance(codes, Codes):
        raise TypeError(f"codes must be the Codes that encode gives, got {type(codes).__name__}")
    return codes._contents


def _chosen(key: Any, size: int) -> Array:
    """The samples that a user's index picks. A few cost little, however many there are."""
    if isinstance(key, slice):
        return np.arange(*key.indices(size))
    if isinstance(key, int) and not isinstance(key, bool):
        if not -size <= key < size:
            raise IndexError(f"index {key} is out of range for {size} codes")
        return np.array([key % size])
    chosen = np.atleast_1d(np.arange(size)[key])
    if chosen.ndim != 1:
        raise IndexError(f"codes take one index along the samples, got {key!r}")
    return chosen
