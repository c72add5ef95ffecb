"""scikit-learn's metadata routing and ``set_output``, without needing it until it asks."""

import inspect
import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any

from aodl._base import checks
from aodl._base.types import Array

Requests = dict[str, dict[str, bool | str | None]]  # by method, then by argument
UNCHANGED = "$UNCHANGED$"  # scikit-learn's own marker
_METHODS = ("fit", "partial_fit", "transform", "score")
_ROUTED = ("mask", "sample_weight")
_CONTAINERS = ("default", "pandas", "polars")


def check_enabled(method: str) -> None:
    """With routing off, scikit-learn would ignore a request, so its own estimators refuse one."""
    sklearn = sys.modules.get("sklearn")
    if sklearn is None or not sklearn.get_config()["enable_metadata_routing"]:
        raise RuntimeError(
            f"set_{method}_request needs metadata routing: first call "
            "sklearn.set_config(enable_metadata_routing=True), or mark gaps with NaN"
        )


def with_request(requests: Requests, method: str, **aliases: bool | str | None) -> Requests:
    """A copy in which ``method`` asks for these arguments: True, False, None or another name."""
    given = {name: alias for name, alias in aliases.items() if alias != UNCHANGED}
    for name, alias in given.items():
        is_name = isinstance(alias, str) and alias.isidentifier()
        if not (is_name or alias is None or isinstance(alias, bool)):
            raise ValueError(f"{name} must be True, False, None or a name, got {alias!r}")
    return requests | {method: requests.get(method, {}) | given}


def metadata_request(model: Any, requests: Requests) -> Any:
    """scikit-learn's record of what each method takes, and whether it was asked for."""
    from sklearn.utils.metadata_routing import MetadataRequest

    record = MetadataRequest(owner=type(model).__name__)
    for method in (name for name in _METHODS if hasattr(model, name)):
        for name in inspect.signature(getattr(model, method)).parameters.keys() & _ROUTED:
            alias = requests.get(method, {}).get(name)
            getattr(record, method).add_request(param=name, alias=alias)
    return record


def check_container(transform: Any) -> str:
    return checks.choice("transform", transform, _CONTAINERS)


def as_container(
    features: Array, names: Callable[[], Array], index: Any, chosen: str | None
) -> Any:
    """Features in the container that ``set_output`` chose, or else scikit-learn's global one."""
    if chosen is None and "sklearn" in sys.modules:
        chosen = sys.modules["sklearn"].get_config()["transform_output"]
    if chosen == "pandas":
        return checks.require("pandas", "pandas").DataFrame(features, index, names(), copy=False)
    if chosen == "polars":
        return import_module("polars").DataFrame(features, schema=names().tolist(), orient="row")
    return features
