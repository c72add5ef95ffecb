"""Compatibility with the pickles of release 0.1. Nothing else may know its layout.

Those pickles name private modules and hold private fields. Stand-ins for the modules receive the
fields, and ``upgrade`` turns them into the state of file format 1.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

State = dict[str, Any]


class _OldObject:
    """Stands in for a private class: it only keeps the fields that the pickle gives it."""


def _atoms(atoms: Any) -> Any:
    """Stands in for Dictionary, which was pickled as a call on its atoms."""
    return atoms


class _OldPair(tuple[Any, Any]):
    pass


# For each old module, what it held: a stand-in, or the present home of a public name.
_MODULES: dict[str, dict[str, Any]] = {
    "aodl._aodl": {"AODL": "aodl", "_Curve": "aodl"},
    "aodl._build": {"build_info": "aodl"},
    "aodl._codes": {"Codes": "aodl"},
    "aodl._imputer": {},
    "aodl._imputer.chain": {"Prior": _OldObject},
    "aodl._imputer.estimator": {"Imputer": "aodl"},
    "aodl._imputer.filler": {"Filler": _OldObject},
    "aodl._imputer.scaling": {"Scaling": _OldObject},
    "aodl._labels": {"Labels": _OldObject},
    "aodl._load": {"load": "aodl"},
    "aodl._pair": {"Dictionary": _atoms, "Pair": _OldPair},
    "aodl._stream": {"Memory": _OldObject},
    "aodl.io._cuts": {"join": "aodl.io", "split": "aodl.io"},  # as 0.2 pickled these functions
}


class _OldModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        held = _MODULES[self.__name__].get(name)
        if held is None:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return getattr(import_module(held), name) if isinstance(held, str) else held


def install() -> None:
    """Let the old names be imported. Importing any of them runs ``aodl/__init__.py`` first."""
    for name in _MODULES:
        sys.modules.setdefault(name, _OldModule(name))


def upgrade(kind: str, pickled: State) -> tuple[State | None, State]:
    """The state, if fitted, and the attributes that are left: arguments, and what a user added."""
    rest = dict(pickled)
    if kind == "Codes":
        names = ("_offsets", "_index", "_values", "rmse", "converged", "_n_atoms", "_rank")
        state = {name.lstrip("_"): rest.pop(name) for name in (*names, "_model", "_meta")}
        return state | {"labels": _labels(rest)}, rest
    if "_shape" not in rest:
        return None, rest
    fit = _imputer(rest) if kind == "Imputer" else _dictionaries(rest)
    if kind == "AODL":
        fit |= {"rank": rest.pop("rank_"), "alpha": rest.pop("alpha_"), "seed": rest.pop("_seed")}
        fit["memory"] = vars(rest.pop("_memory"))
    return {"shape": rest.pop("_shape"), "labels": _labels(rest), "fit": fit}, rest


def _labels(rest: State) -> State | None:
    labels = rest.pop("_labels")
    return None if labels is None else dict(vars(labels))


def _dictionaries(rest: State) -> State:
    (left, right), codes = rest.pop("_pair"), rest.pop("codes_")
    del rest["n_iter_"]
    codes = None if codes is None else codes.__getstate__()["state"]
    return {"left": left, "right": right, "history": rest.pop("history_"), "codes": codes}


def _imputer(rest: State) -> State:
    filler = rest.pop("_filler")
    prior = {name: value for name, value in vars(filler.prior).items() if name != "across"}
    return {
        "filler": {"scaling": vars(filler.scaling), "prior": prior, "widths": filler.widths},
        "positive": rest.pop("_positive"),
        "least_std": rest.pop("_least_std"),
        "validation_rmse": rest.pop("validation_rmse_"),
        "weights": rest.pop("options_")["weights"],
    }
