"""The ``aodl`` command.

The ``parser`` chooses one of the ``commands``, which share ``flags``. It reads its ``inputs``,
calls the library, writes its ``outputs`` in the form that the data came in, and prints a
``report``.
"""

import os
import signal
import sys
import warnings
from argparse import ArgumentError
from collections.abc import Sequence
from typing import Any

from aodl._base import advice
from aodl._cli import report
from aodl._cli.parser import make_parser

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. Gives 0, 1 for a failure, 2 for wrong usage, or 128 plus a signal."""
    args = make_parser().parse_args(argv)
    # Unwinding removes a half-written output.
    before = signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    try:
        with warnings.catch_warnings(), advice.as_flags(args.flags):
            warnings.showwarning = _show_warning
            report.line(args.run(args))
        sys.stdout.flush()
    except KeyboardInterrupt:
        _say("interrupted")
        return 128 + signal.SIGINT
    except ArgumentError as error:
        _say(f"error: {error}")
        return 2
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        _say(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
        return 1
    except (ValueError, TypeError, MemoryError, ImportError) as error:
        _say(f"error: {str(error) or 'out of memory'}")
        return 1
    except Exception as error:  # as from a file's own reader, which meets damage part of the way in
        _say(f"error: {type(error).__name__}: {error}")
        return 1
    finally:
        signal.signal(signal.SIGTERM, before)
    return 0


def _show_warning(message: Any, category: type[Warning], *where: Any, **more: Any) -> None:
    if not issubclass(category, DeprecationWarning):  # those are for a library's callers
        _say(f"warning: {message}")


def _say(message: str) -> None:
    print("aodl:", *message.splitlines(), file=sys.stderr)
