"""The accuracy tables report the errors that are there."""

from dataclasses import replace

from experiments import accuracy
from experiments.cases import CASES
from experiments.objective_cases import ObjectiveCase

KOU = CASES["paper_kou_20"]


def test_a_wrong_answer_shows_in_its_table(tmp_path, monkeypatch):
    point = accuracy._solved(KOU.market, KOU.plan, True, gamma=KOU.gamma)
    monkeypatch.setattr(accuracy, "_solved", lambda *_, **__: point)
    answer = {"mean": KOU.mean / 1.03, "std": KOU.std}
    wrong = {
        "cases": replace(KOU, std=KOU.std / 1.02),
        "objectives": ObjectiveCase(KOU.market, KOU.plan, answer, gamma=KOU.gamma),
    }
    page = tmp_path / "accuracy.md"
    page.write_text("".join(f"<!-- begin {name} --><!-- end {name} -->" for name in wrong))
    monkeypatch.setattr(accuracy, "PAGE", page)
    for name, case in wrong.items():
        table = accuracy.TABLES[name]._replace(cases={"wrong": case})
        monkeypatch.setitem(accuracy.TABLES, name, table)
    accuracy.main(["--write-docs", "--only", *wrong])
    rows = [line.split("|") for line in page.read_text().splitlines() if "`wrong`" in line]
    assert [row[3].strip() for row in rows] == ["2e-02", "3e-02"]
