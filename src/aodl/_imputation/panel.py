"""What fit keeps for one panel of rows: its models, and how to blend them."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from aodl._base.types import Array
from aodl._imputation.blend import Blend
from aodl._imputation.cells import Cells, Prediction
from aodl._imputation.evidence import LINES, Evidence
from aodl._imputation.inputs.units import Units
from aodl._imputation.learners import two_way_fit as two_way
from aodl._imputation.learners.autoregression import Autoregression
from aodl._imputation.learners.smoothing import BLURS, blur
from aodl._imputation.learners.stochastic_em import MODELS
from aodl._imputation.learners.two_way import TwoWayModel


@dataclass(frozen=True)
class Panel:
    locals: dict[str, Autoregression]
    filler: TwoWayModel
    alone: Blend  # for a sample on its own
    in_order: Blend | None  # for consecutive samples; None if time did not run on in fit

    def __call__(
        self, X: Array, units: Units, consecutive: bool, threads: int, whole: Blend | None = None
    ) -> Prediction:
        """Fills the gaps of ``X``. A blend of the ``whole`` fit may name models across samples."""
        joined = consecutive and self.in_order is not None
        blend = whole or (self.in_order if joined else None) or self.alone
        cells = Cells.of(np.isnan(X))
        evidence = Evidence.gather(X, cells, units, joined)
        for name, model in self.locals.items():
            evidence.add(name, model(X, cells, joined, threads), units)
        for name in BLURS.keys() & blend.names:
            evidence.add(name, blur(name, X, cells, units), units)
        if any(model.name in blend.names for model in MODELS):
            first = self.filler(X, cells, threads)
            evidence.add(MODELS[0].name, first, units)
            for across in (model for model in MODELS[1:] if model.name in blend.names):
                guess = two_way.rerun(across, self.filler.scaling, X, cells, first, threads)
                evidence.add(across.name, guess, units)
        return blend(evidence, units)

    def state(self) -> dict[str, Any]:
        return {
            "locals": {name: model.state() for name, model in self.locals.items()},
            "filler": self.filler.state(),
            "alone": self.alone.state(),
            "in_order": self.in_order and self.in_order.state(),
        }

    @classmethod
    def from_state(cls, state: dict[str, Any], shape: tuple[int, int]) -> Self:
        models = {
            name: Autoregression.from_state(part, shape) for name, part in state["locals"].items()
        }
        known, in_order = {*LINES, *BLURS, *models, MODELS[0].name}, state["in_order"]
        return cls(
            models,
            TwoWayModel.from_state(state["filler"], shape),
            Blend.from_state(state["alone"], known, shape[0]),
            None if in_order is None else Blend.from_state(in_order, known, shape[0]),
        )
