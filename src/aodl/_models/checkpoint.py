"""Saving unfinished work, so that a killed fit or encode ends as if it had never stopped."""

import hashlib
import json
import time
from collections.abc import Callable
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from aodl._base.build import VERSION
from aodl._base.types import PathLike
from aodl._coding.coder import Coder, Sums
from aodl._coding.packed import Packed
from aodl._coding.pair import Pair
from aodl._data.samples import Samples
from aodl._learning import online
from aodl._learning.loop import Iterate, Plan
from aodl._learning.update import Ridge
from aodl._planning.arguments import OPTIONS
from aodl._storage import container

_KIND = "checkpoint"
_WORK_PER_SAVE = 10  # times as long as the last save took


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return hashlib.sha256(value.tobytes()).hexdigest() if value.ndim > 1 else value.tolist()
    return type(value).__name__


def _without_unused(settings: dict[str, Any]) -> dict[str, Any]:
    """Options that are off leave a job as it was in a release that did not have them."""
    return {
        name: _without_unused(value) if isinstance(value, dict) else value
        for name, value in settings.items()
        if name not in OPTIONS or value
    }


class Checkpoint:
    """A file that belongs to one job: these settings on these samples."""

    def __init__(self, path: PathLike, samples: Samples, settings: dict[str, Any]) -> None:
        self.path = Path(path)
        job = json.dumps([samples.shape, _without_unused(settings)], default=_plain)
        digest = hashlib.sha256(job.encode())
        for _, block in samples.blocks():
            digest.update(block.data)
        self._job = digest.hexdigest()
        self._due = 0.0

    def resume(self) -> dict[str, Any] | None:
        if not self.path.exists():
            return None
        kind, state = container.read(self.path)
        if kind != _KIND or state.get("job") != self._job:
            what = "was made with other data or settings" if kind == _KIND else f"holds a {kind}"
            raise ValueError(f"checkpoint {self.path} {what}: delete it or choose another path")
        return state

    def keep(self, state: Callable[[], dict[str, Any]]) -> None:
        """Save, unless saving would take more than a tenth of the time."""
        start = time.monotonic()
        if start >= self._due:
            container.write(self.path, _KIND, {"job": self._job, "by": VERSION, **state()})
            self._due = time.monotonic() + _WORK_PER_SAVE * (time.monotonic() - start)

    def finish(self) -> None:
        self.path.unlink(missing_ok=True)


def pack_fit(plan: Plan, state: Iterate, codes: Packed | None) -> dict[str, Any]:
    prior = plan.prior and ([side.atoms for side in plan.prior.anchor], plan.prior.weights)
    rest = {field.name: getattr(plan, field.name) for field in fields(plan)}
    del rest["project"]  # only a search has one
    carried = state.carried
    return {
        "plan": rest | {"coder": asdict(plan.coder), "prior": prior},
        "atoms": [side.atoms for side in state.pair],
        **(
            {"sums": (carried.cross, carried.gram)}
            if isinstance(carried, Sums)
            else {"online": vars(carried)}
        ),
        "progress": (state.history, state.energy, state.converged, state.losses),
        "codes": None if codes is None else codes.state(),
    }


def unpack_fit(saved: dict[str, Any]) -> tuple[Plan, Iterate, Packed | None]:
    plan, prior = dict(saved["plan"]), saved["plan"]["prior"]
    plan.pop("passes", None)  # some files hold it, and always as 1
    prior = prior and Ridge(Pair.of(*prior[0]), prior[1])
    carried = (
        online.OnlineState(**saved["online"]) if "online" in saved else Sums(0, *saved["sums"])
    )
    return (
        Plan(**plan | {"coder": Coder(**plan["coder"]), "prior": prior}).suited_to_coder(),
        Iterate(Pair.of(*saved["atoms"]), carried, *saved["progress"]),
        saved["codes"] and Packed.from_state(saved["codes"]),
    )
