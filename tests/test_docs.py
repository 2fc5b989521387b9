"""The manual's examples give the figures that it states, its links work and its API page is whole.

A comment that starts with numbers states the value of its line, to the digits shown:

    print(policy.mean, policy.std)  # 36.0, 15.39: any words may follow a colon
"""

import ast
import re
from decimal import Decimal
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest

import jaxmv

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = r"-?\d+(?:,\d{3})*(?:\.\d+)?(?:e-?\d+)?%?"
STATED = re.compile(rf"  # ({NUMBER}(?:, {NUMBER})*)(?::|$)")


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def agrees(value, stated):
    """Within one unit of the last digit, where the zeros that end a whole number do not count."""
    figure = Decimal(stated.replace(",", "").replace("%", "e-2"))
    exponent = (figure.normalize() if "," in stated else figure).as_tuple().exponent
    return abs(value - float(figure)) <= 10.0**exponent


def run_example(example, names):
    """Run it, and return the lines whose stated figures are wrong, each with the true ones."""
    lines, wrong = example.splitlines(), []
    for statement in ast.parse(example).body:
        line = lines[statement.end_lineno - 1]
        if not (stated := STATED.search(line)):
            exec(compile(ast.Module([statement], []), "example", "exec"), names)
            continue
        code = ast.unparse(statement)
        if isinstance(statement, ast.Assign):
            exec(code, names)
            code = ast.unparse(statement.targets[0])
        value = eval(code, names | {"print": lambda *values: values})
        values = [float(x) for leaf in jax.tree.leaves(value) for x in np.ravel(leaf)]
        figures = stated[1].split(", ")
        if len(values) != len(figures) or not all(map(agrees, values, figures)):
            wrong.append((line, values))
    return wrong


def test_a_wrong_figure_is_caught():
    right = "x = 15.394  # 15.39\nprint(x, 0.0991)  # 15.4, 9.9%: words\nx * 1e4  # 154,000\n"
    assert run_example(right, {}) == []
    assert len(run_example("15.42  # 15.39\n1, 2  # 1\n0.102  # 9.9%\n3  # 50 points", {})) == 3


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.parent != ROOT))
        for page in PAGES
        if examples(page)
    ],
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    wrong = [line for example in examples(page) for line in run_example(example, names)]
    plt.close("all")
    assert wrong == []
    assert names["jaxmv"] is jaxmv


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", x).replace(" ", "-") for x in headings], file


def test_the_api_page_has_every_public_name():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [name for name in jaxmv.__all__ if f"`{name}" not in page] == []
