"""What every two-dictionary model does, given its own way to fit and to code a block."""

import math
from collections.abc import Iterator
from typing import Any, Self, TypeVar

import numpy as np

from aodl._base import checks
from aodl._base.advice import option
from aodl._base.threads import serial_blas, thread_count
from aodl._base.types import Array
from aodl._base.warnings import warn
from aodl._coding.codes import Codes, Contents, contents
from aodl._coding.decoding import decode_into
from aodl._coding.packed import Packed
from aodl._coding.pair import Pair
from aodl._data import lazy
from aodl._data.domain import Domain
from aodl._data.labels import is_labelled
from aodl._data.output import output, output_for
from aodl._data.samples import COPY_BYTES, Samples, warn_unobserved
from aodl._models import encoding, filling, routing
from aodl._models.centre import Centre, centred, fingerprint, mean_of
from aodl._models.features import TuckerCore
from aodl._models.protocol import Estimator, domain_of, on_workers

_Model = TypeVar("_Model", bound="DictionaryModel")
_REMEMBERED = 48  # training codes whose mean helps to fill a few new samples


class DictionaryModel(Estimator):
    """A model X ~ L Z R'. Subclasses give ``_fit``, which ends in ``_adopt``, and ``_encode``."""

    n_threads: int | None
    n_iter_: int
    history_: dict[str, Array]
    codes_: Codes | None
    _pair: Pair
    _centre: Centre | None = None

    def _fit(self, samples: Samples) -> None:
        raise NotImplementedError

    def _encode(self, block: Array, threads: int) -> Packed:
        """Code a plain block. A sample that has no observed cell, or an infinite one, gets the
        zero code and an ``rmse`` of NaN."""
        raise NotImplementedError

    def _cure(self) -> str:
        """What to change when codes do not converge."""
        return f"raise {option('tol')}"

    def _check_refit(self) -> None:
        """A pipeline fits each step, so it would drop given dictionaries without a word."""
        was_loaded = self.__sklearn_is_fitted__() and self.codes_ is None and self.n_iter_ == 0
        if vars(self).pop("_given_atoms", False) or was_loaded:
            warn(
                "fit learns new dictionaries in place of those given to from_dictionaries. To keep "
                "them, do not call fit, and in a pipeline use sklearn.frozen.FrozenEstimator(model)"
                "; to start from them, use AODL(init=(left, right))"
            )

    def _adopt(
        self,
        domain: Domain,
        pair: Pair,
        codes: Contents | None,
        history: dict[str, Any],
        **more: Any,
    ) -> None:
        """Take on a whole iterate in one step, so that Ctrl-C cannot leave half of one."""
        arrays = {name: np.array(values, np.float64) for name, values in history.items()}
        vars(self).update(
            _domain=domain,
            _pair=pair,
            codes_=codes and Codes(codes),
            history_=arrays,
            n_iter_=len(arrays["rmse"]),
            **more,
        )

    @property
    def left_(self) -> Array:
        """L, of shape (N, P), with unit columns. Read-only."""
        return pair_of(self)[0].atoms

    @property
    def right_(self) -> Array:
        """R, of shape (M, Q), with unit columns. Read-only."""
        return pair_of(self)[1].atoms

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

        See Also
        --------
        decode : The way back.
        """
        samples = domain_of(self).accept(X, mask)
        return self._finish(samples, self._encode_all(samples))

    def _encode_all(self, samples: Samples) -> Packed:
        return encoding.in_blocks(samples, self._encode, thread_count(self.n_threads))

    def _finish(self, samples: Samples, packed: Packed) -> Codes:
        warn_unobserved({"sample": samples.first + np.flatnonzero(np.isnan(packed.rmse))})
        encoding.warn_unconverged(packed, self._cure)
        return Codes(Contents(packed, fingerprint_of(self), samples.labels))

    def decode(self, codes: Codes, *, out: Array | None = None) -> Any:
        """The samples that codes stand for, of shape (S, N, M).

        Codes of a DataArray give a DataArray. ``out`` is an array to fill, such as a memory map.

        See Also
        --------
        encode : Makes the codes.
        """
        held, shape = matching(self, codes), self._domain.shape
        packed, threads = held.packed, thread_count(self.n_threads)
        out = output(out, (len(packed), *shape), packed.dtype)
        for where in packed.spans(threads, math.prod(shape)):
            decode_into(out[where], packed[where], self._pair, threads, mean_of(self._centre))
        return out if held.labels is None else held.labels.wrap(out)

    def impute(self, X: Any, *, mask: Any = None, out: Array | None = None) -> Any:
        """``X`` with its gaps filled from its codes; observed cells are untouched.

        Some observed cells are hidden to test the codes. Unless they do far better there than the
        mean sample of ``X``, the two are blended, so a fill can depend on the other samples.
        ``out`` is an array to fill, such as a memory map. Without one, a Dask array gives a lazy
        Dask array.

        See Also
        --------
        aodl.Imputer : Fills gaps more accurately, with error bars.
        """
        samples = domain_of(self).accept(X, mask)
        if out is None and lazy.is_distributed(samples):
            return samples.wrap(self._impute_lazily(samples))
        return samples.wrap(self._impute(samples, output_for(out, samples)))

    def _impute_lazily(self, samples: Samples) -> Any:
        model, stack = on_workers(self), lazy.plain(samples)

        def fill(block: Array, first: int, plan: filling.FillWeights | None) -> list[Array]:
            return [model._impute(Samples(block, first=first), np.empty_like(block), plan)]

        def learn(block: Array) -> filling.FillWeights | None:
            return model._plan(centred(Samples(block), model._centre))

        return lazy.map_samples(stack, fill, 1, lazy.learned_from(stack, learn), located=True)[0]

    def _impute(
        self, samples: Samples, out: Array, plan: filling.FillWeights | None = None
    ) -> Array:
        rest, mean = centred(samples, self._centre), mean_of(self._centre)
        packed = contents(self._finish(samples, self._encode_all(rest))).packed
        plan, threads = plan or self._plan(rest), thread_count(self.n_threads)
        for where in packed.spans(threads, 8 * math.prod(samples.shape[1:])):
            out[where] = block = samples.block(where)
            at = np.flatnonzero(rest.summary.sample_gaps[where])
            if plan is not None and len(at):
                gappy, decoded = block[at], self._decoded(packed[where], threads)[at]
                filled = (
                    plan(gappy, decoded) if mean is None else mean + plan(gappy - mean, decoded)
                )
                out[where.start + at] = np.where(np.isnan(gappy), filled, gappy)
        return out

    def _plan(self, samples: Samples) -> filling.FillWeights | None:
        """How to fill the gaps of these samples, if they have any. ``mean_`` is already off."""
        if not samples.summary.sample_gaps.any():
            return None
        known, threads = None, thread_count(self.n_threads)
        if self._centre is not None:
            known = np.zeros(self._domain.shape)
        elif self.codes_ is not None and len(samples) < len(self.codes_):
            some = self.codes_[:: math.ceil(len(self.codes_) / _REMEMBERED)]
            known = self._decoded(contents(some).packed, threads).mean(0, np.float64)

        def redraw(block: Array) -> Array:
            return self._decoded(self._encode_all(Samples(block)), threads)

        with serial_blas():
            return filling.FillWeights.learn(samples, redraw, known)

    def _decoded(self, packed: Packed, threads: int) -> Array:
        block = np.empty((len(packed), *self._domain.shape), packed.dtype)
        decode_into(block, packed, self._pair, threads)
        return block

    def transform(self, X: Any, *, mask: Any = None) -> Any:
        """Features for other estimators, a row for each sample. ``X`` and ``mask`` are as in fit.

        Unlike Y and W, they do not depend on the sign, order or mixing of components.

        Returns
        -------
        ndarray of shape (S, features)
            By default the P + Q energies of the atoms: the row and column sums of Z squared.

            With ``AODL(features="core")``, the signed coefficient of each pair of a left and a
            right atom, after the atoms are made orthonormal. Of more than 256 pairs, those that
            the fit used most are kept, and never more than 1,024. With ``alpha`` or a budget they
            describe the sample's code. With neither they describe the sample itself, and its code
            only fills the gaps.

        See Also
        --------
        aodl.AODL.inverse_transform, get_feature_names_out, set_output
        """
        if (core := self._core()) is None:
            packed = contents(self.encode(X, mask=mask)).packed
            with serial_blas():
                features = np.concatenate([packed[where].energies() for where in packed.spans()])
        else:
            blocks = self._complete_blocks(domain_of(self).accept(X, mask))
            features = np.concatenate([core.project(block) for block in blocks])
        index = X.indexes.get(X.dims[0]) if is_labelled(X) else None
        chosen = vars(self).get("_sklearn_output_config", {}).get("transform")
        return routing.as_container(features, self.get_feature_names_out, index, chosen)

    def fit_transform(self, X: Any, y: Any = None, *, mask: Any = None) -> Any:
        """``fit``, then ``transform``."""
        return self.fit(X, mask=mask).transform(X, mask=mask)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """The names of the columns of ``transform``.

        Energies are left0, left1, ..., right0, ...; coefficients are left0_right0 and so on.
        """
        if (core := self._core()) is not None:
            return np.array(core.names(), dtype=object)
        sides = {"left": self.left_, "right": self.right_}
        names = [f"{side}{i}" for side, atoms in sides.items() for i in range(atoms.shape[1])]
        return np.array(names, dtype=object)

    def _core(self) -> TuckerCore | None:
        """The coefficients that ``transform`` gives; None if it gives energies."""
        return None

    def _wants_sparse_features(self) -> bool:
        return True

    def _complete_blocks(self, samples: Samples) -> Iterator[Array]:
        """The samples less ``mean_``, as their codes draw them, or with their gaps so filled."""
        rest, is_sparse = centred(samples, self._centre), self._wants_sparse_features()
        if not (is_sparse or rest.summary.sample_gaps.any()):
            yield from (rest.block(where) for where in rest.slices(n_bytes=COPY_BYTES))
            return
        packed = contents(self._finish(samples, self._encode_all(rest))).packed
        for where in rest.slices(n_bytes=COPY_BYTES):
            decoded = self._decoded(packed[where], thread_count(self.n_threads))
            if not is_sparse:
                block = rest.block(where)
                np.copyto(decoded, block, where=~np.isnan(block))
            yield decoded

    def score(self, X: Any, y: Any = None, *, mask: Any = None, sample_weight: Any = None) -> float:
        """Minus the mean RMSE of the samples' codes, so that higher is better.

        ``sample_weight`` has one weight for each sample.

        See Also
        --------
        aodl.metrics.rmse
        """
        rmse = self.encode(X, mask=mask).rmse.astype(np.float64)
        seen = ~np.isnan(rmse)
        if not seen.any():
            raise ValueError("X has no observed cell to score: every value is NaN or masked")
        if sample_weight is None:
            return -float(np.nanmean(rmse))
        weights = checks.real_array("sample_weight", sample_weight)
        is_valid = weights.shape == rmse.shape and ((weights >= 0) & (weights < np.inf)).all()
        if not (is_valid and weights[seen].any()):
            raise ValueError(
                f"sample_weight must hold {len(rmse)} finite weights of at least 0, and not only "
                f"zeros; got shape {weights.shape}"
            )
        return -float(np.average(rmse[seen], weights=weights[seen]))

    def set_score_request(
        self,
        *,
        mask: bool | str | None = routing.UNCHANGED,
        sample_weight: bool | str | None = routing.UNCHANGED,
    ) -> Self:
        """As ``set_fit_request``, for ``score``."""
        return self._request("score", mask=mask, sample_weight=sample_weight)

    def _state(self, *, exact: bool) -> dict[str, Any]:
        codes = None if self.codes_ is None else contents(self.codes_).state(exact=exact)
        return {"left": self.left_, "right": self.right_, "history": self.history_, "codes": codes}

    def _restore(self, state: dict[str, Any]) -> None:
        atoms = [checks.matrix(side, state[side]) for side in ("left", "right")]
        if (len(atoms[0]), len(atoms[1])) != self._domain.shape:
            raise ValueError("the dictionaries do not fit the shape of a sample")
        # Descent would diverge on longer atoms. Clipping keeps their squares in range.
        if max(np.linalg.norm(side.clip(-2, 2), axis=0).max() for side in atoms) > 1.001:
            raise ValueError("the atoms do not have unit norm")
        self._pair = Pair.of(*atoms)
        self.history_ = {k: np.array(v, np.float64) for k, v in state["history"].items()}
        self.n_iter_ = len(self.history_["rmse"])
        codes = state["codes"]
        self.codes_ = None if codes is None else Codes(Contents.from_state(codes))


def check_model(model: Any) -> DictionaryModel:
    """A user's argument ``model``, if it is fitted and has dictionaries."""
    if not isinstance(model, DictionaryModel):
        raise TypeError(f"model must be a fitted AODL or baseline, got {type(model).__name__}")
    model._check_fitted()
    return model


def with_given_atoms(model: _Model) -> _Model:
    """Mark a model whose dictionaries are the user's, in a way that its clones keep."""
    vars(model)["_given_atoms"] = True
    return model


def pair_of(model: Any) -> Pair:
    return check_model(model)._pair


def fingerprint_of(model: Any) -> str:
    return fingerprint(pair_of(model), check_model(model)._centre)


def matching(model: DictionaryModel, codes: Any) -> Contents:
    """What ``codes`` holds, if this model made them."""
    own, held = fingerprint_of(model), contents(codes)
    if held.model != own or held.packed.n_atoms != pair_of(model).n_atoms:
        raise ValueError(
            f"codes were made by another model (dictionaries {held.model}, where this one "
            f"has {own}): use the model that encoded them"
        )
    return held
