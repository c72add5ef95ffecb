"""What every two-dictionary model does, given its own way to fit and to code a block."""

from typing import Any, Self

import numpy as np

from aodl import _checks
from aodl._codes import Codes
from aodl._estimator import Estimator
from aodl._native import coding
from aodl._pair import Pair
from aodl._samples import COPY_BYTES, Samples, warn_unobserved
from aodl._threads import serial_blas, thread_count
from aodl._types import Array
from aodl._warnings import ConvergenceWarning, warn


class DictionaryModel(Estimator):
    """A model X ~ L Z R'. Subclasses give ``_fit``, which ends in ``_adopt``, and ``_encode``."""

    n_threads: int | None
    n_iter_: int
    history_: dict[str, Array]
    codes_: Codes | None
    _pair: Pair

    def _fit(self, samples: Samples) -> None:
        raise NotImplementedError

    def _encode(self, block: Array, threads: int) -> Codes:
        """Code a plain block. A sample that has no observed cell, or an infinite one, gets the
        zero code and an ``rmse`` of NaN."""
        raise NotImplementedError

    def _cure(self) -> str:
        """What to change when codes do not converge."""
        return "raise tol"

    def _adopt(
        self,
        samples: Samples,
        pair: Pair,
        codes: Codes | None,
        history: dict[str, Any],
        **more: Any,
    ) -> None:
        """Take on a whole iterate in one step, so that Ctrl-C cannot leave half of one."""
        if codes is not None:
            codes._model, codes._labels = pair.fingerprint, samples.labels
        arrays = {name: np.array(values, np.float64) for name, values in history.items()}
        state = {"_pair": pair, "codes_": codes, "history_": arrays, "n_iter_": len(arrays["rmse"])}
        layout = {
            "_shape": samples.shape[1:],
            "_labels": samples.labels and samples.labels.layout(),
        }
        vars(self).update(state | layout | more)

    @property
    def left_(self) -> Array:
        """L, of shape (N, P), with unit columns. Read-only."""
        self._check_fitted()
        return self._pair[0].atoms

    @property
    def right_(self) -> Array:
        """R, of shape (M, Q), with unit columns. Read-only."""
        self._check_fitted()
        return self._pair[1].atoms

    def fit(self, X: Any, y: Any = None, *, mask: Any = None) -> Self:
        """Learn both dictionaries.

        Parameters
        ----------
        X : array-like of shape (S, N, M)
            The samples. NaN or a masked array marks gaps.
        y : ignored
        mask : array-like of shape (S, N, M) or (N, M), optional
            True where a cell is observed.
        """
        samples = Samples(X, mask)
        samples.summary.check_learnable()
        with serial_blas():
            self._fit(samples)
        return self

    def encode(self, X: Any, *, mask: Any = None) -> Codes:
        """Code samples. A sample's code depends on that sample and the model alone.

        ``X`` and ``mask`` are as in ``fit``.
        """
        samples = self._accept(X, mask)
        return self._finish(samples, self._encode_all(samples))

    def _encode_all(self, samples: Samples) -> Codes:
        threads = thread_count(self.n_threads)
        return Codes._join(
            [self._encode_part(samples, at, threads) for at in samples.slices(threads)]
        )

    def _encode_part(self, samples: Samples, where: slice, threads: int) -> Codes:
        codes = self._encode(samples.block(where), threads)
        samples.check_refused(codes.rmse, where.start)
        return codes

    def _finish(self, samples: Samples, codes: Codes) -> Codes:
        codes._model, codes._labels = self._pair.fingerprint, samples.labels
        warn_unobserved({"sample": np.flatnonzero(np.isnan(codes.rmse))})
        self._warn_unconverged(codes)
        return codes

    def _warn_unconverged(self, codes: Codes) -> None:
        if not codes.converged.all():
            warn(
                f"{np.sum(~codes.converged)} of {len(codes)} codes did not converge (see "
                f"codes.converged): {self._cure()}",
                ConvergenceWarning,
            )

    def decode(self, codes: Codes, *, out: Array | None = None) -> Any:
        """The samples that codes stand for, of shape (S, N, M).

        Codes of a DataArray give a DataArray. ``out`` is an array to fill, such as a memory map.
        """
        self._check_codes(codes)
        out = _output(out, (len(codes), *self._shape), codes._values.dtype)
        for where in self._spans(codes):
            self._decode_into(codes[where], out[where])
        return out if codes._labels is None else codes._labels.wrap(out)

    def _check_codes(self, codes: Codes) -> None:
        self._check_fitted()
        if not isinstance(codes, Codes):
            raise TypeError(
                f"codes must be the Codes that encode gives, got {type(codes).__name__}"
            )
        if codes._model != self._pair.fingerprint or codes._n_atoms != self._pair.n_atoms:
            raise ValueError(
                f"codes were made by another model (dictionaries {codes._model}, where this one "
                f"has {self._pair.fingerprint}): use the model that encoded them"
            )

    def _spans(self, codes: Codes) -> list[slice]:
        """Blocks whose dense forms take bounded memory."""
        P, Q = codes._n_atoms
        cells = max(self._shape[0] * self._shape[1], (P + Q) * codes._rank or P * Q)
        step = max(COPY_BYTES // (8 * cells), 1) * thread_count(self.n_threads)
        return [slice(at, at + step) for at in range(0, len(codes), step)]

    def _decode_into(self, codes: Codes, out: Array) -> None:
        dtype, threads = codes._values.dtype, thread_count(self.n_threads)
        direct = out.dtype == dtype and out.flags.c_contiguous and out.flags.aligned
        target = out if direct else np.empty(out.shape, dtype)
        left, right = (side.native(dtype, threads) for side in self._pair)
        entries = codes._offsets, codes._index, codes._values
        coding.decode(left, right, entries, codes._rank, target, threads)
        if not direct:
            out[...] = target

    def impute(self, X: Any, *, mask: Any = None, out: Array | None = None) -> Any:
        """``X`` with its gaps filled from its codes; observed cells are untouched.

        ``out`` is an array to fill, such as a memory map. See also ``aodl.Imputer``.
        """
        samples = self._accept(X, mask)
        out = _output(out, samples.shape, samples.dtype)
        if isinstance(samples.data, np.ndarray) and np.may_share_memory(out, samples.data):
            raise ValueError(
                "out shares memory with X, which is never written to: pass a new array"
            )
        codes = self._finish(samples, self._encode_all(samples))
        for where in self._spans(codes):
            block = samples.block(where)
            self._decode_into(codes[where], out[where])
            np.copyto(out[where], block, where=~np.isnan(block))
        return samples.wrap(out)

    def transform(self, X: Any, *, mask: Any = None) -> Array:
        """Features of shape (S, P + Q): the energy of Z on each left atom, then each right atom.

        The energies are the row and column sums of Z squared. Unlike Y and W, they do not depend
        on the sign, order or mixing of components.
        """
        codes = self.encode(X, mask=mask)
        with serial_blas():
            return np.concatenate([_energies(codes[where]) for where in self._spans(codes)])

    def fit_transform(self, X: Any, y: Any = None, *, mask: Any = None) -> Array:
        """``fit``, then ``transform``."""
        return self.fit(X, mask=mask).transform(X, mask=mask)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """The names of the columns of ``transform``: left0, left1, ..., right0, right1, ..."""
        sides = {"left": self.left_, "right": self.right_}
        names = [f"{side}{i}" for side, atoms in sides.items() for i in range(atoms.shape[1])]
        return np.array(names, dtype=object)

    def score(self, X: Any, y: Any = None, *, mask: Any = None) -> float:
        """Minus the mean RMSE of the samples' codes, so that higher is better."""
        rmse = self.encode(X, mask=mask).rmse
        if np.isnan(rmse).all():
            raise ValueError("X has no observed cell to score: every value is NaN or masked")
        return -float(np.nanmean(rmse, dtype=np.float64))

    def _state(self) -> dict[str, Any]:
        codes = None if self.codes_ is None else self.codes_._state()
        return {"left": self.left_, "right": self.right_, "history": self.history_, "codes": codes}

    def _restore(self, state: dict[str, Any]) -> None:
        atoms = [_checks.matrix(side, state[side]) for side in ("left", "right")]
        if (len(atoms[0]), len(atoms[1])) != self._shape:
            raise ValueError("the dictionaries do not fit the shape of a sample")
        if max(np.abs(side).max() for side in atoms) > 1.001:
            raise ValueError("the atoms do not have unit norm")
        self._pair = Pair.of(*atoms)
        self.history_ = {k: np.array(v, np.float64) for k, v in state["history"].items()}
        self.n_iter_ = len(self.history_["rmse"])
        self.codes_ = None if state["codes"] is None else Codes._from_state(state["codes"])


def _output(out: Array | None, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    if out is None:
        n_bytes = shape[0] * shape[1] * shape[2] * dtype.itemsize
        _checks.fits_in_memory("the result", n_bytes, "pass a memory map as out")
        return np.empty(shape, dtype)
    if not isinstance(out, np.ndarray):
        raise TypeError(f"out must be a NumPy array, got {type(out).__name__}")
    if out.shape != shape or out.dtype.kind != "f" or not out.flags.writeable:
        raise ValueError(
            f"out must be a writeable array of floats of shape {shape}, got "
            f"{'' if out.flags.writeable else 'read-only '}{out.dtype} of shape {out.shape}"
        )
    return out


def _energies(codes: Codes) -> Array:
    if not 0 < codes._rank <= min(codes._n_atoms):
        power = np.square(codes.Z)
        return np.hstack([power.sum(2), power.sum(1)])
    Y, W = codes._factor(0), codes._factor(1)
    parts = [((b @ b.mT) @ a * a).sum(1) for a, b in ((Y, W), (W, Y))]
    return np.maximum(np.hstack(parts), 0)
