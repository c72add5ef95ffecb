"""What all estimators share: scikit-learn's protocol (without needing it), saving and pickling."""

import copy
import inspect
import sys
from functools import cache
from typing import Any, Self, TypeVar

import numpy as np

from aodl._base.sizes import Sized
from aodl._base.types import PathLike
from aodl._data.domain import Domain
from aodl._data.labels import Labels
from aodl._models import routing
from aodl._storage import loading, pickles

_Model = TypeVar("_Model", bound="Estimator")
_FOR_SKLEARN = ("_requests", "_sklearn_output_config", "_given_atoms")  # a clone keeps these


class NotFittedError(ValueError, AttributeError):
    """Stands in for scikit-learn's error of this name where that is not in use."""


def _brief(value: Any) -> str:
    if isinstance(value, np.ndarray) and value.ndim > 1:
        return f"<array {value.shape}>"
    return f"({', '.join(map(_brief, value))})" if isinstance(value, tuple) else repr(value)


class Estimator(Sized):
    """``__init__`` only stores its arguments; ``fit`` checks them and sets ``_domain``.

    Subclasses annotate each attribute that ``_restore`` sets. A pickle keeps the rest as they are.
    """

    _domain: Domain  # present once fitted

    @classmethod
    @cache  # inspecting a signature takes as long as coding a small sample
    def _defaults(cls) -> dict[str, Any]:
        return {name: p.default for name, p in inspect.signature(cls).parameters.items()}

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The constructor's arguments, by name."""
        return {name: getattr(self, name) for name in self._defaults()}

    def set_params(self, **params: Any) -> Self:
        """Change constructor arguments, and return the estimator."""
        known = self._defaults()
        for name in params:
            if name not in known:
                raise ValueError(
                    f"Invalid parameter {name!r} for {type(self).__name__}, which takes "
                    f"{', '.join(known)}"
                )
        vars(self).update(params)
        return self

    def __repr__(self) -> str:
        shown = ((name, _brief(getattr(self, name)), d) for name, d in self._defaults().items())
        changed = (f"{name}={text}" for name, text, default in shown if text != _brief(default))
        return f"{type(self).__name__}({', '.join(changed)})"

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_domain")

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, Tags, TargetTags, TransformerTags

        return Tags(
            estimator_type=None,
            target_tags=TargetTags(required=False),
            transformer_tags=TransformerTags(preserves_dtype=["float64", "float32"]),
            input_tags=InputTags(two_d_array=False, three_d_array=True, allow_nan=True),
        )

    def __sklearn_clone__(self) -> Self:
        from sklearn.base import clone

        twin = type(self)(**{k: clone(v, safe=False) for k, v in self.get_params().items()})
        vars(twin).update({k: v for k, v in vars(self).items() if k in _FOR_SKLEARN})
        return twin

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose the container of the features: "default", "pandas" or "polars".

        It has no effect on an ``Imputer``, which returns what it was given.
        """
        if transform is not None:
            vars(self)["_sklearn_output_config"] = {"transform": routing.check_container(transform)}
        return self

    def get_metadata_routing(self) -> Any:
        """What each method asks scikit-learn's metadata routing for."""
        return routing.metadata_request(self, vars(self).get("_requests", {}))

    @property
    def _metadata_request(self) -> Any:
        # The default scorer of scikit-learn 1.6 and 1.7 asks this, and else drops the mask.
        if "sklearn" not in sys.modules:
            raise AttributeError("_metadata_request")
        return self.get_metadata_routing()

    def set_fit_request(self, *, mask: bool | str | None = routing.UNCHANGED) -> Self:
        """Under metadata routing, whether ``fit`` gets ``mask``, or under which other name."""
        return self._request("fit", mask=mask)

    def set_transform_request(self, *, mask: bool | str | None = routing.UNCHANGED) -> Self:
        """As ``set_fit_request``, for ``transform``."""
        return self._request("transform", mask=mask)

    def _request(self, method: str, **aliases: bool | str | None) -> Self:
        routing.check_enabled(method)
        requests = vars(self).get("_requests", {})
        vars(self)["_requests"] = routing.with_request(requests, method, **aliases)
        return self

    def _check_fitted(self) -> None:
        if not self.__sklearn_is_fitted__():
            error = getattr(sys.modules.get("sklearn.exceptions"), "NotFittedError", NotFittedError)
            raise error(f"this {type(self).__name__} is not fitted yet: call fit(X) first")

    def save(self, path: PathLike) -> None:
        """Write the fitted estimator to a file that ``aodl.load`` opens.

        The write is atomic. A callback, or a generator given as ``random_state``, is not saved.

        See Also
        --------
        aodl.load
        """
        self._check_fitted()
        transient = np.random.Generator | np.random.RandomState
        ours = self._our_classes()[0]
        given = {name: getattr(self, name, default) for name, default in ours._defaults().items()}
        params = {
            name: None if callable(value) or isinstance(value, transient) else value
            for name, value in given.items()
        }
        state = {"params": params, **self._domain.state(), "fit": self._state(exact=False)}
        loading.save(path, ours.__name__, state)

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        model = cls(**state["params"])
        model._domain = Domain.from_state(state)
        model._restore(state["fit"])
        return model

    def __getstate__(self) -> dict[str, Any]:
        declared = (name for c in self._our_classes() for name in inspect.get_annotations(c))
        learned = {name for name in declared if "_" in (name[0], name[-1])}
        attributes = {name: value for name, value in vars(self).items() if name not in learned}
        if not self.__sklearn_is_fitted__():
            return pickles.pack(None, attributes)
        state = self._domain.state(exact=True) | {"fit": self._state(exact=True)}
        return pickles.pack(state, attributes)

    def __setstate__(self, pickled: dict[str, Any]) -> None:
        ours = self._our_classes()[0]
        state, attributes = pickles.unpack(ours.__name__, pickled)
        vars(self).update(ours._defaults() | attributes)  # later releases have more arguments
        if state is not None:
            self._domain = Domain.from_state(state)
            self._restore(state["fit"])

    @classmethod
    def _our_classes(cls) -> list[type["Estimator"]]:
        """This class and its bases, without a user's subclasses."""
        ours = (c for c in cls.__mro__ if c.__module__.partition(".")[0] == "aodl")
        return [c for c in ours if issubclass(c, Estimator)]

    def _state(self, *, exact: bool) -> dict[str, Any]:
        """What fit learned, as a tree that ``container.write`` takes; ``exact`` is for a pickle."""
        raise NotImplementedError

    def _restore(self, state: dict[str, Any]) -> None:
        """The inverse of ``_state``. The file is not trusted: raise on what does not agree."""
        raise NotImplementedError


def domain_of(model: Estimator) -> Domain:
    """The samples that a model takes. An unfitted one is refused."""
    model._check_fitted()
    return model._domain


def on_workers(model: _Model) -> _Model:
    """A copy for lazy work: a later fit leaves it alone, and Dask already uses every core."""
    twin = copy.copy(model)
    settings = {"n_threads": vars(model).get("n_threads") or 1, "verbose": False, "callback": None}
    vars(twin).update({name: value for name, value in settings.items() if name in vars(twin)})
    return twin


def relabel(model: Estimator, labels: Labels | None) -> None:
    """Give a fitted model the labels of samples that it saw as a bare array."""
    model._domain = Domain(domain_of(model).shape, labels)
