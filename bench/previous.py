"""Running one measurement under two releases, each in an interpreter of its own."""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any


def under(python: Path | None, function: Callable[..., Any], *args: Any) -> Any:
    """``function(*args)`` in a new process of that interpreter, or of this one if it is None.

    The function is at the top level of a script in this folder, and times its own work.
    """
    module = Path(function.__code__.co_filename).stem
    env = {k: v for k, v in os.environ.items() if python is None or k != "PYTHONPATH"}
    with tempfile.TemporaryDirectory() as folder:
        message = Path(folder, "message")
        message.write_bytes(pickle.dumps((module, function.__name__, args)))
        subprocess.run([python or sys.executable, __file__, message], env=env, check=True)
        return pickle.loads(message.read_bytes())


if __name__ == "__main__":
    path = Path(sys.argv[1])
    script, name, arguments = pickle.loads(path.read_bytes())
    path.write_bytes(pickle.dumps(getattr(import_module(script), name)(*arguments)))
