"""The package is a house of floors, and imports only go down (docs/architecture.md)."""

import ast
import graphlib
from pathlib import Path

import aodl

ROOT = Path(aodl.__file__).parent
FLOORS = [  # top first; packages on one floor do not import each other
    "__main__",
    "_cli",
    "__init__",
    "plot",
    "datasets dictionaries metrics patterns theory",
    "_compression _imputation baselines",
    "_models",
    "_planning",
    "_learning",
    "_coding io",
    "_data _storage",
    "_base",
    "_native",
]
HEIGHT = {name: -depth for depth, floor in enumerate(FLOORS) for name in floor.split()}


def imports_of(source, modules):
    """The modules of aodl that this source imports, anywhere in it."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in modules)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            for alias in node.names:
                yield from [
                    m for m in (f"{node.module}.{alias.name}", node.module) if m in modules
                ][:1]


def package_of(module):
    return [*module.split("."), "__init__"][1]


def upward(graph):
    return [
        f"{module} imports {other}"
        for module, imported in graph.items()
        for other in imported
        if package_of(other) != package_of(module)
        and HEIGHT[package_of(other)] >= HEIGHT[package_of(module)]
    ]


def read_graph():
    names = {
        path: path.relative_to(ROOT.parent).with_suffix("").parts for path in ROOT.rglob("*.py")
    }
    paths = {".".join(parts).removesuffix(".__init__"): path for path, parts in names.items()}
    return {
        name: set(imports_of(path.read_text(encoding="utf-8"), paths)) - {name}
        for name, path in paths.items()
    }


GRAPH = read_graph()


def test_each_package_has_a_floor():
    assert set(map(package_of, GRAPH)) == set(HEIGHT)


def test_no_import_goes_up():
    assert upward(GRAPH) == []


def test_an_import_that_goes_up_is_found():
    source = "import aodl\ndef late():\n    from aodl._models import fitting"
    found = upward({"aodl._data.samples": sorted(imports_of(source, GRAPH))})
    assert [line.split()[-1] for line in found] == ["aodl", "aodl._models.fitting"]


def test_no_import_cycle():
    order = list(graphlib.TopologicalSorter(GRAPH).static_order())
    assert order.index("aodl._data.samples") < order.index("aodl._models.aodl")
