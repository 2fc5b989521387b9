"""From flags to the one or two lives of a plan."""

from pathlib import Path

import jaxmv
from jaxmv.cli import flags
from jaxmv.cli.parsing import Given, picked, refuse
from jaxmv.cli.wording import as_flag
from jaxmv.history.life_table import read_life_table
from jaxmv.problem.mortality import Mortality, require_life
from jaxmv.report.words import printable

_YOURS = {"sex": "sex", "year": "life_table_year", "sheet": "life_table_sheet"}
_THEIRS = _YOURS | {"sex": "partner_sex"}


def read_lives(given: Given) -> Given:
    """The plan's `age`, `mortality` and `partner`."""
    if "partner_age" not in given:
        refuse(given, flags.Partner.names(), "needs --partner-age")
    if "life_table" in given:
        refuse(given, ["modal_age"], "and --life-table both say how long you may live: keep one")
        mortality = _table(given["life_table"], given, _YOURS)
    else:
        unused = ["sex"] if "partner_life_table" in given else [*_YOURS.values(), "partner_sex"]
        refuse(given, unused, "chooses from a life table: add --life-table FILE")
        with as_flag(mode="modal_age"):
            mortality = jaxmv.Gompertz(given.get("modal_age", 88.0))
    partner = _partner(given, mortality) if "partner_age" in given else None
    return {"age": given["age"], "mortality": mortality, "partner": partner}


def tables_read(given: Given) -> list[tuple[str, str]]:
    """The source of each life table, which a plan does not keep, as assumptions."""

    def source(whose: str, path: str, chosen: dict[str, str]) -> str:
        parts = [Path(path).name, *map(str, picked(given, chosen.values()).values())]
        return printable(f"{whose}from {', '.join(parts)}")

    found = [source("", given["life_table"], _YOURS)] if "life_table" in given else []
    if path := _partners_file(given):
        found.append(source("your partner's ", path, _THEIRS))
    return [("Life table", "; ".join(found))] * bool(found)


def _partners_file(given: Given) -> str | None:
    shared = given.get("life_table") if "partner_sex" in given else None
    return given.get("partner_life_table", shared)


def _partner(given: Given, mortality: Mortality) -> jaxmv.Partner:
    if path := _partners_file(given):
        yours, mortality = mortality, _table(path, given, _THEIRS)
        if given.get("sex") != given.get("partner_sex") and mortality == yours:
            raise ValueError(
                f"--partner-sex has no use, as {path!r} has one table: give --partner-life-table, "
                "or drop --sex and --partner-sex"
            )
    elif "sex" in given:
        raise ValueError(f"--sex {given['sex']} is yours alone: add --partner-sex")
    with as_flag(age="partner_age"):
        require_life(given["partner_age"], mortality)
    shares = picked(given, ["survivor_income", "survivor_need"])
    return jaxmv.Partner(given["partner_age"], mortality, **shares)


def _table(path: str, given: Given, chosen: dict[str, str]) -> Mortality:
    with as_flag(**chosen):
        return read_life_table(path, **{name: given.get(flag) for name, flag in chosen.items()})
