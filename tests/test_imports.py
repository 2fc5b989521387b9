"""The package's imports have no circles, and point down. Those inside functions count too."""

import ast
import graphlib
from pathlib import Path

import jaxmv

ROOT = Path(jaxmv.__file__).parents[1]
# Results load `plot` when they are asked to draw, so it is below the packages that make them.
LAYERS = "problem", "schemes", "history", "frontiers", "strategies", "report", "cli"


def name_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


MODULES = {name_of(path): path for path in (ROOT / "jaxmv").rglob("*.py")}


def imports_of(path):
    names = set()
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            inner = (f"{node.module}.{alias.name}" for alias in node.names)
            names |= {name if name in MODULES else node.module for name in inner}
    return names & MODULES.keys()


GRAPH = {name: imports_of(path) for name, path in MODULES.items()}


def used_by(package):
    return {used for name in GRAPH if f"{name}.".startswith(f"{package}.") for used in GRAPH[name]}


def packages_used_by(package):
    return {name.split(".")[1] for name in used_by(f"jaxmv.{package}") if "." in name}


def test_there_is_no_circle():
    assert "jaxmv.plot.policy" in GRAPH["jaxmv.strategies.policy"]  # from inside a method
    assert set(graphlib.TopologicalSorter(GRAPH).static_order()) == MODULES.keys()


def test_imports_point_down():
    for index, layer in enumerate(LAYERS):
        assert not packages_used_by(layer) & set(LAYERS[index + 1 :]), layer
    assert packages_used_by("plot") <= {"plot", "history", "problem"}


def test_the_readers_lower_half_knows_nothing_of_markets():
    lower = "jaxmv.history.tables"
    assert used_by(lower) and all(name.startswith(lower) for name in used_by(lower))
