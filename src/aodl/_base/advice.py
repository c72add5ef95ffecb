"""Options named in messages: Python arguments in the library, and flags in the command.

A message is built with ``option``, as in ``f"if it marks a gap, say {option('na_values', [-9])}"``.
That reads ``na_values=[-9]`` in Python and ``--na-values -9`` in a shell, and can be pasted there.
"""

import shlex
from collections.abc import Collection, Iterator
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
    return " ".join([flag, *map(shlex.quote, _words(value))])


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
    if isinstance(value, dict):
        return [f"{key}={word}" for key, item in value.items() for word in _words(item)]
    if isinstance(value, list | tuple):
        return [word for item in value for word in _words(item)]
    return [str(value)]
