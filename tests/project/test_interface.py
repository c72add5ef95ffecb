"""A call or a command line that worked in a release works in every later one."""

import json
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
NOW = runpy.run_path(str(ROOT / "tools" / "record_interface.py"))["interface"]()
RELEASES = sorted((ROOT / "tests" / "fixtures" / "interface").glob("*.json"))


def call_breaks(old, new):
    """What could make a call that suited the old parameters fail, or mean something else."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if name not in now:
            yield f"{name} is gone"
            continue
        new_place, new_kind, new_default = now.pop(name)
        if kind != new_kind and (kind, new_kind) != ("KEYWORD_ONLY", "POSITIONAL_OR_KEYWORD"):
            yield f"{name} is passed in another way"
        if kind.startswith("POSITIONAL") and place != new_place:
            yield f"{name} has moved"
        if default is not None and default != new_default:
            yield f"{name} has another default"
    for name, (_, kind, default) in now.items():
        if default is None and not kind.startswith("VAR"):
            yield f"{name} is new and required"


def command_breaks(old, new):
    for flag, was in old.items():
        now = new.get(flag)
        if now is None:
            yield f"{flag} is gone"
            continue
        yield from (f"{flag} has another {k}" for k in ("nargs", "default") if was[k] != now[k])
        if now["type"] not in (None, was["type"]) or now["required"] > was["required"]:
            yield f"{flag} is stricter"
        if now["choices"] and not set(was["choices"] or [None]) <= set(now["choices"]):
            yield f"{flag} has lost a choice"
    yield from (f"{f} is new and required" for f in new.keys() - old.keys() if new[f]["required"])


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
@pytest.mark.parametrize(
    ("section", "breaks"), [("callables", call_breaks), ("commands", command_breaks)]
)
def test_nothing_that_was_released_breaks(release, section, breaks):
    recorded, now = json.loads(release.read_text())[section], NOW[section]
    assert len(recorded) >= 7
    assert recorded.keys() - now.keys() == set()
    assert [f"{name}: {b}" for name, old in recorded.items() for b in breaks(old, now[name])] == []


def test_each_kind_of_break_is_found():
    X, y = ["X", "POSITIONAL_OR_KEYWORD", None], ["y", "POSITIONAL_OR_KEYWORD", "None"]
    assert list(call_breaks([X, y], [X, y, ["z", "KEYWORD_ONLY", "1"]])) == []
    for new in ([X], [y, X], [X, [*y[:2], "0"]], [X, ["y", "KEYWORD_ONLY", "None"]]):
        assert list(call_breaks([X, y], new))
    assert list(call_breaks([X], [X, ["z", "KEYWORD_ONLY", None]]))
    old = NOW["commands"]["aodl fit"]
    for change in ({"nargs": 2}, {"required": True}, {"choices": [1]}, {"default": 3}):
        assert list(command_breaks(old, old | {"--rank": old["--rank"] | change}))
