"""The seasonal learner: regression kriging about each row's own cycles."""

from dataclasses import dataclass
from typing import Any, Self

from aodl._imputation.cells import Block, Cells, Prediction
from aodl._imputation.learners.cycles import Cycles
from aodl._imputation.learners.kriging import Kriging
from aodl._imputation.learners.scaling import Scaling


@dataclass(frozen=True)
class Seasonal:
    scaling: Scaling
    cycles: Cycles
    kriging: Kriging

    @classmethod
    def fit(cls, block: Block, scaling: Scaling, cycles: Cycles, threads: int) -> Self:
        """``cycles`` are those of the scaled block."""
        block = scaling.of(block, threads)
        return cls(
            scaling, cycles, Kriging.fit(block, cycles(block.times, block.values.shape), threads)
        )

    def __call__(self, block: Block, cells: Cells, threads: int) -> Prediction:
        trend = self.cycles(block.times, block.values.shape)
        scaled = self.kriging(self.scaling.of(block, threads), trend, cells, threads)
        return self.scaling.backward(scaled, cells)

    def state(self) -> dict[str, Any]:
        return {name: vars(part) for name, part in vars(self).items()}

    @classmethod
    def from_state(cls, state: dict[str, Any], shape: tuple[int, int]) -> Self:
        return cls(
            Scaling.from_state(state["scaling"], shape),
            Cycles.from_state(state["cycles"], shape[0]),
            Kriging.from_state(state["kriging"], shape[0]),
        )
