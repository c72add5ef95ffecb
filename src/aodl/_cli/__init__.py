"""The ``aodl`` command."""

import os
import re
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from aodl._cli.parser import make_parser

__all__ = ["main"]

# The library's messages name its arguments, and each flag is named after one.
_ARGUMENT = re.compile(
    r"(?<![\w/'.-])(?:(max_(?:nnz|error|l1|iter)|n_atoms|n_threads|random_state|tol)\b(?![.\w])=?"
    r"|(alpha|rank|length|along|variable|sample_axis|encoding|decimal|date_format)=)"
)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. Gives 0, 1 for a failure, 2 for wrong usage, or 128 plus a signal."""
    args = make_parser().parse_args(argv)
    # Unwinding removes a half-written output.
    before = signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            args.run(args)
        sys.stdout.flush()
    except KeyboardInterrupt:
        _say("interrupted")
        return 128 + signal.SIGINT
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        _say(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
        return 1
    except (ValueError, TypeError, MemoryError, ImportError) as error:
        _say(f"error: {str(error) or 'out of memory'}")
        return 1
    finally:
        signal.signal(signal.SIGTERM, before)
    return 0


def _show_warning(message: Any, *where: Any, **more: Any) -> None:
    _say(f"warning: {message}")


def _say(message: str) -> None:
    message = message.replace("header=True or header=False", "--header or --no-header")
    message = _ARGUMENT.sub(_as_flag, message)
    print("aodl:", *message.splitlines(), file=sys.stderr)


def _as_flag(match: re.Match[str]) -> str:
    return "--" + match[0].replace("_", "-").replace("=", " ")
