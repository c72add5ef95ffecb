"""Sphinx's settings: `make docs` turns the pages in this folder into a site."""

import sys
import tomllib
from pathlib import Path
from unittest.mock import MagicMock

_ROOT = Path(__file__).parents[1]

project = "aodl"
release = tomllib.loads((_ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
exclude_patterns = ["_site"]
templates_path = ["_site/templates"]

# The pages are plain Markdown, so links name a file and a heading as they do in the repository.
myst_heading_anchors = 4
smartquotes_action = "D"  # dashes only, since R' is a transpose

# The reference is read from the source tree, with a stand-in for the compiled core.
sys.path.insert(0, str(_ROOT / "src"))
for _name in ("aodl._native", "aodl._native.scan"):
    sys.modules[_name] = MagicMock()  # Sphinx's own mocks cannot stand in `Class | None`
autodoc_default_options = {"members": True, "inherited-members": "BaseException"}
highlight_language = "none"  # the literal blocks of docstrings are formulas
autodoc_member_order = "groupwise"
autodoc_preserve_defaults = True
autodoc_typehints = "none"  # they name private aliases, and the docstrings give types and shapes
autosummary_ignore_module_all = False
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False
napoleon_use_rtype = False
strip_signature_backslash = True  # or `left_` would be read as a link
toc_object_entries_show_parents = "hide"

# This theme uses the reader's own fonts, and its search works from file://.
html_theme = "furo"
html_title = f"aodl {release}"
html_static_path = ["_site/static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False
html_domain_indices = False
