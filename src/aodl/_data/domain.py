"""What a fitted model knows of the samples that it takes."""

from dataclasses import dataclass
from typing import Any, Self

from aodl._data.labels import Labels, the_data
from aodl._data.samples import Samples


@dataclass(frozen=True)
class Domain:
    """The shape of one sample, and the labels of its rows and columns."""

    shape: tuple[int, int]
    labels: Labels | None = None

    @classmethod
    def of(cls, samples: Samples) -> Self:
        return cls(samples.shape[1:], samples.labels and samples.labels.layout())

    def accept(self, X: Any, mask: Any) -> Samples:
        """New samples, checked against those of fit."""
        samples = Samples(X, mask, fitted=self.labels)
        if samples.labels and self.labels:
            samples.labels.check_against(self.labels)
        if samples.shape[1:] != self.shape:
            raise ValueError(
                f"{the_data()} has samples of shape {samples.shape[1:]}, but the model needs "
                f"{self.shape}"
            )
        return samples

    def names(self, side: int) -> list[str] | None:
        """The labels of the rows (side 0) or the columns as text, if there are any."""
        found = self.labels and self.labels.coords.get(self.labels.dims[1 + side])
        return [str(label) for label in found[1]] if found else None

    def state(self, *, exact: bool = False) -> dict[str, Any]:
        return {"shape": self.shape, "labels": self.labels and self.labels.state(exact=exact)}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        (rows, columns), labels = state["shape"], state["labels"]
        if not all(type(n) is int and n > 0 for n in (rows, columns)):
            raise ValueError("the shape of a sample is not two positive integers")
        if labels is not None:
            labels = Labels.from_state(labels, (0, rows, columns))
        return cls(state["shape"], labels)
