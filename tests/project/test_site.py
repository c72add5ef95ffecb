"""The site builds without a warning, shows every public name, and needs no network."""

import inspect
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import aodl

pytest.importorskip("sphinx")
pytestmark = pytest.mark.system

ROOT = Path(__file__).parents[2]


def public_names(owner, prefix):
    is_module = inspect.ismodule(owner)
    for name in owner.__all__ if is_module else set(dir(owner)) - set(dir(Exception)):
        if not name.startswith("_"):
            member = getattr(owner, name)
            yield f"module-{prefix}.{name}" if inspect.ismodule(member) else f"{prefix}.{name}"
            if inspect.ismodule(member) or inspect.isclass(member):
                yield from public_names(member, f"{prefix}.{name}")


def test_site(tmp_path):
    # Sphinx writes beside the pages, so it gets a copy, and one with no compiled core.
    for folder in ("docs", "src/aodl"):
        leave = shutil.ignore_patterns("api", "*.so", "__pycache__")
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=leave)
    for file in ("README.md", "CONTRIBUTING.md", "pyproject.toml"):
        shutil.copy(ROOT / file, tmp_path)
    command = [sys.executable, "-m", "sphinx", "--quiet", "--fail-on-warning", "docs", "site"]
    plain = os.environ | {"NO_COLOR": "1"}
    built = subprocess.run(command, cwd=tmp_path, env=plain, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr

    def text_of(pattern):
        return "".join(file.read_text("utf-8") for file in (tmp_path / "site").glob(pattern))

    shown = set(re.findall(r'id="((?:module-)?aodl\.[\w.]+)"', text_of("api/*.html")))
    assert shown == set(public_names(aodl, "aodl"))

    loads = re.findall(r'(?:\bsrc|<link[^>]*\bhref)="([^"]*)"', text_of("**/*.html"))
    loads += re.findall(r"""(?:url\(|@import )["']?([^"')]*)""", text_of("**/*.css"))
    assert loads
    assert [address for address in loads if re.match(r"(https?:)?//", address)] == []
