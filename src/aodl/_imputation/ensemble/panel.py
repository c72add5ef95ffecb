"""What fit keeps for one panel of rows: its learners, and the stacks that weigh them."""

from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np

from aodl._imputation.cells import Block, Cells, Prediction
from aodl._imputation.ensemble.predictions import Predictions, RowContext, standardised
from aodl._imputation.ensemble.stacking import Ensemble
from aodl._imputation.inputs.units import Units
from aodl._imputation.learners.autoregression.model import Autoregression
from aodl._imputation.learners.boosting import Boosting
from aodl._imputation.learners.cycles import Cycles
from aodl._imputation.learners.sample_regression import regress
from aodl._imputation.learners.seasonal import Seasonal
from aodl._imputation.learners.smoothing import smooth
from aodl._imputation.learners.two_way.fit import refit
from aodl._imputation.learners.two_way.model import TwoWayModel

AUTOREGRESSIONS = "own", "neighbours", "field", "linear"
THREE_WAY = "ordered", "similar"  # two-way learners with a basis across samples, which is not kept
_CLASSES: dict[str, Any] = {"seasonal": Seasonal, "boosting": Boosting, "separate": TwoWayModel}
_CLASSES |= dict.fromkeys(AUTOREGRESSIONS, Autoregression)


class Learner(Protocol):
    def __call__(self, block: Block, cells: Cells, threads: int) -> Prediction: ...

    def state(self) -> dict[str, Any]: ...


@dataclass(frozen=True)
class Panel:
    context: RowContext
    learners: dict[str, Learner]
    per_sample: Ensemble  # for a sample on its own
    sequential: Ensemble | None  # for consecutive samples; None if time did not run on in fit
    transductive: Ensemble | None = (
        None  # for more of the record that was fitted on; it is not saved
    )

    @property
    def is_continuous(self) -> bool:
        return self.sequential is not None

    @property
    def two_way(self) -> TwoWayModel | None:
        found = self.learners.get("separate")
        return found if isinstance(found, TwoWayModel) else None

    @property
    def root(self) -> bool:
        return self.two_way is not None and bool(self.two_way.scaling.root.any())

    @property
    def cycles(self) -> Cycles:
        """In standard scores."""
        found = self.learners.get("seasonal")
        return found.cycles if isinstance(found, Seasonal) else Cycles([], [])

    def __call__(self, block: Block, units: Units, threads: int) -> Prediction:
        """Fills the gaps of the block."""
        transductive = (
            None if np.isnan(block.values).all() else self.transductive
        )  # it learns from the block
        ensemble = None if block.times is None else transductive or self.sequential
        if ensemble is None:
            ensemble, block = self.per_sample, Block(block.values, None, False)
        X, cells = block.values, Cells.of(np.isnan(block.values))
        predictions = Predictions.gather(block, cells, units, self.context, threads)
        across = [name for name in THREE_WAY if name in ensemble.names]
        names = self.learners.keys() & {*ensemble.names, *["separate"] * bool(across)}
        found = {name: self.learners[name](block, cells, threads) for name in sorted(names)}
        for name in across:
            assert self.two_way is not None
            found[name] = refit(name, self.two_way.scaling, X, cells, found["separate"], threads)
        if "nearby" in ensemble.names:
            found["nearby"] = smooth(X, cells, units, threads)
        if "samples" in ensemble.names:
            found["samples"] = regress(X, cells, threads)
        for name, prediction in found.items():
            predictions.add(name, standardised(prediction, cells.row, units))
        return ensemble(predictions, units, threads)

    def state(self) -> dict[str, Any]:
        return {
            "context": self.context.state(),
            "learners": {name: learner.state() for name, learner in self.learners.items()},
            "alone": self.per_sample.state(),
            "in_order": self.sequential and self.sequential.state(),
        }

    @classmethod
    def from_state(cls, state: dict[str, Any], shape: tuple[int, int]) -> Self:
        saved, sequential = state["learners"], state["in_order"]
        learners = {name: _CLASSES[name].from_state(part, shape) for name, part in saved.items()}
        known = {"line", "nearby", *learners}
        return cls(
            RowContext.from_state(state["context"], shape[0]),
            learners,
            Ensemble.from_state(state["alone"], known - {"boosting"}, shape[0]),
            None if sequential is None else Ensemble.from_state(sequential, known, shape[0]),
        )
