"""Options named in messages: Python arguments in the library, and flags in the command.

A message is built with ``option``, as in ``f"if it marks a gap, say {option('na_values', [-9])}"``.
That reads ``na_values=[-9]`` in Python and ``--na-values -9`` in a shell, and can be pasted there.
"""

import re
import shlex
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_FLAGS: ContextVar[Collection[str]] = ContextVar("flags", default=())


def option(name: str, value: Any = ...) -> str:
    """An argument, with a value or without. A name such as ``time=`` keeps its sign in Python."""
    bare = name.removesuffix("=")
    flag = "--" + bare.replace("_", "-")
    if flag not in _FLAGS.get():
        return name if value is ... else f"{bare}={value!r}"
    if value is ... or value is True:
        return flag
    if value is False:
        return flag.replace("--", "--no-", 1)
    words = _words(value)
    if any(re.match(r"'?-(?!\.?\d)", word) for word in words):  # which would be taken for a flag
        return " ".join(f"{flag}={word}" for word in words)
    return " ".join([flag, *words])


def listing(names: Sequence[Any], most: int = 8) -> str:
    """The first few of some names, in quotes."""
    more = f" and {len(names) - most} more" * (len(names) > most)
    return ", ".join(repr(str(name)) for name in names[:most]) + more


def either(library: str, command: str) -> str:
    """For a cure that differs by more than its spelling."""
    return command if _FLAGS.get() else library


@contextmanager
def as_flags(flags: Collection[str]) -> Iterator[None]:
    """Within it, an option that is one of these flags is spelled as that flag."""
    token = _FLAGS.set(flags)
    try:
        yield
    finally:
        _FLAGS.reset(token)


def _words(value: Any) -> list[str]:
    """As a shell takes them. Text is always in quotes, which set it off from the sentence."""
    if isinstance(value, dict):
        return [f"{shlex.quote(str(k))}={word}" for k in value for word in _words(value[k])]
    if isinstance(value, list | tuple):
        return [word for item in value for word in _words(item)]
    word = shlex.quote(str(value))
    return [f"'{word}'" if isinstance(value, str) and word == value else word]
