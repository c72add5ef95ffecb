"""The sparse codes of a stack of samples."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from aodl import _storage
from aodl._checks import fits_in_memory
from aodl._labels import Labels
from aodl._types import Array, PathLike


@dataclass(eq=False, repr=False)
class Codes:
    """One sparse code for each sample, as ``encode`` returns them.

    Codes have a length, and are indexed by an integer, a slice, an index array or a boolean mask;
    the result is always ``Codes``. They come from ``encode`` and ``aodl.load``: the constructor is
    not part of the interface.

    Attributes
    ----------
    rmse : ndarray of shape (S,)
        Each sample's error on its observed cells, in the data's units.
    converged : ndarray of shape (S,)
        Whether the solver met its tolerance, and ``max_error`` if that was set.
    """

    # Sample s owns entries _offsets[s]:_offsets[s + 1]. Component j has Y[p, j] at index
    # j (P + Q) + p and W[j, q] at j (P + Q) + P + q. Rank 0 means an unfactored Z[p, q] at p Q + q.
    _offsets: Array  # int64
    _index: Array  # int32
    _values: Array
    rmse: Array
    converged: Array
    _n_atoms: tuple[int, int]
    _rank: int
    _model: str = ""  # the fingerprint of the dictionaries
    _labels: Labels | None = None
    _meta: dict[str, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self._offsets) - 1

    def __repr__(self) -> str:
        rank = f", rank {self._rank}" if self._rank else ""
        return (
            f"<Codes of {len(self)} samples: {self._n_atoms[0]} x {self._n_atoms[1]} atoms{rank}, "
            f"{len(self._values) / max(len(self), 1):.1f} non-zeros a sample>"
        )

    def __iter__(self) -> Iterator[Self]:
        return (self[s] for s in range(len(self)))

    def __getitem__(self, key: Any) -> Self:
        entries: slice | Array
        if isinstance(key, slice) or (isinstance(key, int) and not isinstance(key, bool)):
            if isinstance(key, int) and not -len(self) <= key < len(self):
                raise IndexError(f"index {key} is out of range for {len(self)} codes")
            span = range(len(self))[key if isinstance(key, slice) else slice(key, key + 1 or None)]
            chosen = np.arange(span.start, span.stop, span.step)
        else:
            chosen = np.atleast_1d(np.arange(len(self))[key])
            if chosen.ndim != 1:
                raise IndexError(f"codes take one index along the samples, got {key!r}")
        starts = self._offsets[chosen]
        counts = self._offsets[chosen + 1] - starts
        offsets = np.concatenate([[0], np.cumsum(counts)])
        if len(chosen) and (np.diff(chosen) == 1).all():
            entries = slice(starts[0], starts[0] + offsets[-1])
        else:
            entries = np.repeat(starts - offsets[:-1], counts) + np.arange(offsets[-1])
        return replace(
            self,
            _offsets=offsets,
            _index=self._index[entries],
            _values=self._values[entries],
            rmse=self.rmse[chosen],
            converged=self.converged[chosen],
            _labels=self._labels and self._labels.take(chosen),
            _meta=self._meta if np.array_equal(offsets, self._offsets) else {},
        )

    @property
    def nnz(self) -> Array:
        """The number of non-zeros of each sample: nnz(Y) + nnz(W), or nnz(Z) for a baseline."""
        return np.diff(self._offsets)

    @property
    def Y(self) -> Array:
        """The left factors, dense, of shape (S, P, k)."""
        return np.ascontiguousarray(self._factor(0).transpose(0, 2, 1))

    @property
    def W(self) -> Array:
        """The right factors, dense, of shape (S, k, Q)."""
        return self._factor(1)

    @property
    def Z(self) -> Array:
        """The coefficient of each pair of atoms, dense, of shape (S, P, Q): Z = Y W."""
        self._check_dense(*self._n_atoms)
        if self._rank:
            return self.Y @ self.W
        Z = np.zeros((len(self), self._n_atoms[0] * self._n_atoms[1]), self._values.dtype)
        Z[self._owners(), self._index] = self._values
        return Z.reshape(len(self), *self._n_atoms)

    def save(self, path: PathLike) -> None:
        """Write the codes, atomically, to a file that ``aodl.load`` opens."""
        _storage.write(path, "Codes", self._state())

    def _owners(self) -> Array:
        return np.repeat(np.arange(len(self)), self.nnz)

    def _check_dense(self, rows: int, columns: int) -> None:
        n_bytes = len(self) * rows * columns * self._values.itemsize
        fits_in_memory("these codes as a dense array", n_bytes, "take a slice of them first")

    def _factor(self, side: int) -> Array:
        if not self._rank:
            raise AttributeError("these codes are not factored into Y and W: use codes.Z")
        self._check_dense(self._rank, self._n_atoms[side])
        component, atom = np.divmod(self._index, sum(self._n_atoms))
        mine = (atom >= self._n_atoms[0]) == side
        dense = np.zeros((len(self), self._rank, self._n_atoms[side]), self._values.dtype)
        where = self._owners()[mine], component[mine], atom[mine] - side * self._n_atoms[0]
        dense[where] = self._values[mine]
        return dense

    @classmethod
    def _from_dense(cls, Z: Array, rmse: Array, converged: Array) -> Self:
        """Unfactored codes from Z of shape (S, P, Q)."""
        flat = Z.reshape(len(Z), -1)
        owner, index = np.nonzero(flat)
        offsets = np.searchsorted(owner, np.arange(len(Z) + 1)).astype(np.int64)
        n_atoms = Z.shape[1], Z.shape[2]
        return cls(offsets, index.astype(np.int32), flat[owner, index], rmse, converged, n_atoms, 0)

    @classmethod
    def _join(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        offsets = np.cumsum(np.concatenate([[0], *(part.nnz for part in parts)]))
        names = ("_index", "_values", "rmse", "converged")
        joined: Any = {n: np.concatenate([getattr(part, n) for part in parts]) for n in names}
        return replace(parts[0], _offsets=offsets, _labels=None, **joined)

    def _state(self) -> dict[str, Any]:
        state = {f.name.lstrip("_"): getattr(self, f.name) for f in fields(self)}
        return state | {"labels": self._labels and self._labels.state()}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        codes = cls(*(state[f.name.lstrip("_")] for f in fields(cls)))
        (P, Q), k, offsets, index = codes._n_atoms, codes._rank, codes._offsets, codes._index
        size = (P + Q) * k if k else P * Q
        agree = (
            all(type(n) is int for n in (P, Q, k))
            and min(P, Q, k + 1) > 0
            and size < 2**31
            and [a.dtype.name for a in (offsets, index, codes.converged)]
            == ["int64", "int32", "bool"]
            and codes._values.dtype in (np.float32, np.float64)
            and codes.rmse.dtype.kind == "f"
            and offsets.ndim == 1
            and offsets[0] == 0
            and (offsets[1:] >= offsets[:-1]).all()
            and index.shape == codes._values.shape == (offsets[-1],)
            and codes.rmse.shape == codes.converged.shape == (len(codes),)
            and ((index >= 0) & (index < size)).all()
            and np.isfinite(codes._values).all()
            and isinstance(codes._model, str)
            and isinstance(codes._meta, dict)
        )
        if not agree:
            raise ValueError("the parts of the codes do not agree")
        if state["labels"] is not None:
            codes._labels = Labels.from_state(state["labels"], (len(codes), None, None))
        return codes
