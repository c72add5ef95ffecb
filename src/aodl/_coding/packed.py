"""The non-zeros of a stack's codes, in compressed sparse rows, with one row for each sample."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from aodl._base.checks import fits_in_memory
from aodl._base.sizes import Sized
from aodl._base.types import Array
from aodl._data.samples import COPY_BYTES


@dataclass(frozen=True, eq=False)
class Packed(Sized):
    """Sample s owns the entries ``offsets[s]:offsets[s + 1]`` of ``index`` and ``values``.

    Component j has Y[p, j] at index j (P + Q) + p, and W[j, q] at j (P + Q) + P + q.
    Rank 0 means an unfactored Z, with Z[p, q] at index p Q + q.
    """

    offsets: Array  # int64
    index: Array  # int32
    values: Array
    rmse: Array
    converged: Array
    n_atoms: tuple[int, int]
    rank: int

    @classmethod
    def from_dense(cls, Z: Array, rmse: Array, converged: Array) -> Self:
        """Unfactored codes from Z of shape (S, P, Q)."""
        flat = Z.reshape(len(Z), -1)
        owner, index = np.nonzero(flat)
        offsets = np.searchsorted(owner, np.arange(len(Z) + 1)).astype(np.int64)
        n_atoms = Z.shape[1], Z.shape[2]
        return cls(offsets, index.astype(np.int32), flat[owner, index], rmse, converged, n_atoms, 0)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        offsets = np.cumsum(np.concatenate([[0], *(part.nnz for part in parts)]))
        names = ("index", "values", "rmse", "converged")
        joined: Any = {n: np.concatenate([getattr(part, n) for part in parts]) for n in names}
        return replace(parts[0], offsets=offsets, **joined)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, samples: slice | Array) -> Self:
        """The codes of these samples. Consecutive ones share their entries with the whole."""
        chosen = np.arange(*samples.indices(len(self))) if isinstance(samples, slice) else samples
        starts = self.offsets[chosen]
        counts = self.offsets[chosen + 1] - starts
        offsets = np.concatenate([[0], np.cumsum(counts)])
        entries: slice | Array
        if len(chosen) and (np.diff(chosen) == 1).all():
            entries = slice(starts[0], starts[0] + offsets[-1])
        else:
            entries = np.repeat(starts - offsets[:-1], counts) + np.arange(offsets[-1])
        return replace(
            self,
            offsets=offsets,
            index=self.index[entries],
            values=self.values[entries],
            rmse=self.rmse[chosen],
            converged=self.converged[chosen],
        )

    @property
    def table(self) -> tuple[Array, Array, Array]:
        """The entries, as the core takes them."""
        return self.offsets, self.index, self.values

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.values.dtype

    @property
    def nnz(self) -> Array:
        return np.diff(self.offsets)

    def owners(self) -> Array:
        """The sample of each entry."""
        return np.repeat(np.arange(len(self)), self.nnz)

    def spans(self, threads: int = 1, cells: int = 0) -> list[slice]:
        """Runs of samples whose dense codes, or as many ``cells`` each, take bounded memory."""
        P, Q = self.n_atoms
        numbers = max(cells, (P + Q) * self.rank or P * Q)
        step = max(COPY_BYTES // (8 * numbers), 1) * threads
        return [slice(at, at + step) for at in range(0, len(self), step)]

    def factor(self, side: int) -> Array:
        """Y' for side 0 or W for side 1, dense, of shape (S, k, atoms)."""
        if not self.rank:
            raise AttributeError("these codes are not factored into Y and W: use codes.Z")
        self._check_dense(self.rank, self.n_atoms[side])
        component, atom = np.divmod(self.index, sum(self.n_atoms))
        mine = (atom >= self.n_atoms[0]) == side
        dense = np.zeros((len(self), self.rank, self.n_atoms[side]), self.dtype)
        where = self.owners()[mine], component[mine], atom[mine] - side * self.n_atoms[0]
        dense[where] = self.values[mine]
        return dense

    @property
    def Y(self) -> Array:
        return np.ascontiguousarray(self.factor(0).transpose(0, 2, 1))

    @property
    def W(self) -> Array:
        return self.factor(1)

    @property
    def Z(self) -> Array:
        self._check_dense(*self.n_atoms)
        if self.rank:
            return self.Y @ self.W
        Z = np.zeros((len(self), self.n_atoms[0] * self.n_atoms[1]), self.dtype)
        Z[self.owners(), self.index] = self.values
        return Z.reshape(len(self), *self.n_atoms)

    def energies(self) -> Array:
        """The row sums and then the column sums of Z squared, of shape (S, P + Q)."""
        if not 0 < self.rank <= min(self.n_atoms):
            power = np.square(self.Z)
            return np.hstack([power.sum(2), power.sum(1)])
        Y, W = self.factor(0), self.factor(1)
        parts = [((b @ b.mT) @ a * a).sum(1) for a, b in ((Y, W), (W, Y))]
        return np.maximum(np.hstack(parts), 0)

    def used_atoms(self) -> Array:
        """Whether each sample has a non-zero on each left and then each right atom."""
        P, Q = self.n_atoms
        used = np.zeros((len(self), P + Q), bool)
        for atoms in [self.index % (P + Q)] if self.rank else [self.index // Q, P + self.index % Q]:
            used[self.owners(), atoms] = True
        return used

    def masses(self) -> Array:
        """The L1 norm of each column of Y and each row of W, of shape (S, 2, components)."""
        component, atom = np.divmod(self.index, sum(self.n_atoms))
        mass = np.zeros((len(self), 2, component.max(initial=0) + 1))
        side = (atom >= self.n_atoms[0]).astype(int)
        np.add.at(mass, (self.owners(), side, component), np.abs(self.values))
        return mass

    def _check_dense(self, rows: int, columns: int) -> None:
        n_bytes = len(self) * rows * columns * self.values.itemsize
        fits_in_memory("these codes as a dense array", n_bytes, "take a slice of them first")

    def state(self) -> dict[str, Any]:
        return dict(vars(self))

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        """The inverse of ``state``. The core trusts the result, so all of it is checked."""
        codes = cls(*(state[field.name] for field in fields(cls)))
        (P, Q), k, offsets, index = codes.n_atoms, codes.rank, codes.offsets, codes.index
        size = (P + Q) * k if k else P * Q
        agree = (
            all(type(n) is int for n in (P, Q, k))
            and min(P, Q, k + 1) > 0
            and size < 2**31
            and [a.dtype.name for a in (offsets, index, codes.converged)]
            == ["int64", "int32", "bool"]
            and codes.dtype in (np.float32, np.float64)
            and codes.rmse.dtype.kind == "f"
            and offsets.ndim == 1
            and offsets[0] == 0
            and (offsets[1:] >= offsets[:-1]).all()
            and index.shape == codes.values.shape == (offsets[-1],)
            and codes.rmse.shape == codes.converged.shape == (len(codes),)
            and ((index >= 0) & (index < size)).all()
            and np.isfinite(codes.values).all()
        )
        if not agree:
            raise ValueError("the parts of the codes do not agree")
        return codes
