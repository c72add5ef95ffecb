"""What all estimators share: scikit-learn's protocol (without needing it), labels and saving."""

import inspect
import sys
from typing import Any, Self

import numpy as np

from aodl import _storage
from aodl._labels import Labels
from aodl._samples import Samples
from aodl._types import PathLike


class NotFittedError(ValueError, AttributeError):
    """Stands in for scikit-learn's error of this name where that is not in use."""


def _brief(value: Any) -> str:
    if isinstance(value, np.ndarray) and value.ndim > 1:
        return f"<array {value.shape}>"
    return f"({', '.join(map(_brief, value))})" if isinstance(value, tuple) else repr(value)


class Estimator:
    """``__init__`` only stores its arguments; ``fit`` checks them and ends in ``_remember``."""

    _shape: tuple[int, int]  # of one sample; present once fitted
    _labels: Labels | None

    @classmethod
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
        return hasattr(self, "_shape")

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, Tags, TargetTags, TransformerTags

        return Tags(
            estimator_type=None,
            target_tags=TargetTags(required=False),
            transformer_tags=TransformerTags(preserves_dtype=["float64", "float32"]),
            input_tags=InputTags(two_d_array=False, three_d_array=True, allow_nan=True),
        )

    def _check_fitted(self) -> None:
        if not self.__sklearn_is_fitted__():
            error = getattr(sys.modules.get("sklearn.exceptions"), "NotFittedError", NotFittedError)
            raise error(f"this {type(self).__name__} is not fitted yet: call fit(X) first")

    def _remember(self, samples: Samples) -> None:
        """Mark the estimator as fitted to samples of this shape and these labels."""
        self._labels = samples.labels and samples.labels.layout()
        self._shape = samples.shape[1:]

    def _accept(self, X: Any, mask: Any) -> Samples:
        """New samples, checked against those of fit."""
        self._check_fitted()
        samples = Samples(X, mask)
        if samples.labels and self._labels:
            samples.labels.check_against(self._labels)
        if samples.shape[1:] != self._shape:
            raise ValueError(
                f"X has samples of shape {samples.shape[1:]}, but the model needs {self._shape}"
            )
        return samples

    def save(self, path: PathLike) -> None:
        """Write the fitted estimator to a file that ``aodl.load`` opens.

        The write is atomic. A callback, or a generator given as ``random_state``, is not saved.
        """
        self._check_fitted()
        transient = np.random.Generator | np.random.RandomState
        params = {
            name: None if callable(value) or isinstance(value, transient) else value
            for name, value in self.get_params().items()
        }
        labels = self._labels and self._labels.state()
        state = {"params": params, "shape": self._shape, "labels": labels, "fit": self._state()}
        kind = next(c for c in type(self).__mro__ if c.__module__.partition(".")[0] == "aodl")
        _storage.write(path, kind.__name__, state)

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        model = cls(**state["params"])
        rows, columns = model._shape = state["shape"]
        if not all(type(n) is int and n > 0 for n in model._shape):
            raise ValueError("the shape of a sample is not two positive integers")
        labels = state["labels"]
        model._labels = None if labels is None else Labels.from_state(labels, (0, rows, columns))
        model._restore(state["fit"])
        return model

    def _state(self) -> dict[str, Any]:
        """What fit learned, as a tree that ``_storage.write`` takes."""
        raise NotImplementedError

    def _restore(self, state: dict[str, Any]) -> None:
        """The inverse of ``_state``. The file is not trusted: raise on what does not agree."""
        raise NotImplementedError
