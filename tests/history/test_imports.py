"""The package's imports have no circles, and its lower half knows nothing of markets."""

import ast
import graphlib
from pathlib import Path

import jaxmv

ROOT = Path(jaxmv.__file__).parents[1]


def imports_of(path):
    names = set()
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            names |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
    return {name for name in names if name.startswith("jaxmv.")}


def test_imports_point_down():
    paths = [*(ROOT / "jaxmv/history").rglob("*.py"), ROOT / "jaxmv/plot/fit.py"]
    graph = {".".join(p.relative_to(ROOT).with_suffix("").parts): imports_of(p) for p in paths}
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= graph.keys()
    lower = "jaxmv.history.tables"
    used = {name for module in graph if module.startswith(lower) for name in graph[module]}
    assert used and all(name.startswith(lower) for name in used)
