"""Find a typed table of funds in a grid: its header, its rows, and what each column holds."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from jaxmv.history.reading.vocabulary import tokens
from jaxmv.history.tables.grid import Cell, Grid, Refusal, Row, label_of, listed, quoted
from jaxmv.history.tables.numbers import is_number, is_text

_OF_BOUND = (
    r"(?:w|wt|weights?|alloc\w*|share|holding|exposure|bounds?|limits?|range|constraints?|allowed"
    r"|portfolio|at|in|of|%|pct|percent)"
)
# A heading has the first of these roles that fits its words.
_ROLES = {
    "other": r"\b(?:corr|cov|drawdown|sharpe|ratio|tracking|loss|rating|level|score|error)",
    "bounds": r"\bmin\w* (?:to )?max|^(?:(?:allowed|permitted|weight|allocation) )?"
    r"(?:range|bounds|limits)(?: in)?(?: %)?$",
    "volatility": r"\b(?:vola?|volatilit\w+|st ?d|st ?d?dev\w*|s d|sd|deviation|sigma|\u03c3)\b",
    "return": r"\b(?:returns?|ret|mean|mu|\u03bc|e ?r|drift|cagr|rendite|rendement)\b",
    "min": rf"^(?:{_OF_BOUND} )*(?:min|minimum|lower|least|floor|lb)(?: {_OF_BOUND})*$",
    "max": rf"^(?:{_OF_BOUND} )*(?:max|maximum|upper|most|cap|ceiling|limit)(?: {_OF_BOUND})*$",
    "risk": r"^(?:(?:expected|annual\w*) )?ris(?:k|iko|que)(?: in| p a| %)*$",
    "name": r"\b(?:names?|funds?|fonds)\b",
}
_NOT_YEARLY_MEAN = re.compile(
    r"geom|cagr|median|excess|premium|\blog\b|(?<!continuously )compound|month|quarter|week|daily"
)
_CORRELATIONS = re.compile(r"\b(?:corr|correl\w*|korrel\w*|covar\w*)\b")
_NO_FUND = re.compile(r"(?:grand )?total|sum")
_CASH = re.compile(r"\b(?:cash|t ?bills?|bills|money market|deposits?|risk ?free)\b")
_LONGEST_HEADING = 60
# A sheet with more rows or columns than this holds something else, such as prices.
MOST_LINES = 400


def words_of(cell: Cell) -> str:
    """The cell's words, in lower case and without marks."""
    return " ".join(tokens(label_of(cell)))


def role_of(cell: Cell) -> str | None:
    """What a column with this heading holds."""
    words = words_of(cell)
    fitting = (role for role, pattern in _ROLES.items() if re.search(pattern, words))
    return next(fitting, None) if len(words) <= _LONGEST_HEADING else None


@dataclass
class FundTable:
    """A row for each fund, under some rows of `header`. `rest` are the grid's other rows."""

    grid: Grid
    header: list[Row]
    rows: list[Row]
    rest: list[Row]
    name_column: int

    @cached_property
    def names(self) -> list[str]:
        names = (label_of(row.cell(self.name_column)) for row in self.rows)
        return [unicodedata.normalize("NFC", name) for name in names]

    @cached_property
    def _aliases(self) -> dict[str, int]:
        """Each fund's name, and any ticker or class that stands in its row alone."""
        found: dict[str, int] = {}
        for index in range(self.width):
            keys = [_key(row.cell(index)) for row in self.rows if is_text(row.cell(index))]
            if len(set(keys)) == len(self.rows):
                found = {key: k for k, key in enumerate(keys)} | found
        return found | {_key(name): k for k, name in enumerate(self.names)}

    @cached_property
    def width(self) -> int:
        return max(len(row.cells) for row in self.rows)

    @cached_property
    def columns(self) -> dict[str, int]:
        """The column of each role that has one."""
        found: dict[str, list[int]] = {}
        for index in range(max(self.width, len(self.header[0].cells))):
            parts = [row.cell(index) for row in self.header]
            if index != self.name_column and all(self.fund(part) is None for part in parts):
                role = role_of(parts[-1]) or role_of(self.heading(index))
                found.setdefault(role or "other", []).append(index)
        found.setdefault("volatility", found.get("risk", []))
        for role in ("return", "volatility"):
            if not (named := found.get(role)):
                raise Refusal(f"no column holds each fund's {role}", f"head one {role!r}")
            found[role] = [i for i in named if not _NOT_YEARLY_MEAN.search(self.heading(i).lower())]
            if not found[role]:
                raise Refusal(
                    f"{quoted(self.heading(named[0]))} is not a year's whole expected {role}",
                    "give yearly figures, and add half the variance to a geometric return",
                )
        roles = [role for role in ("return", "volatility", "min", "max", "bounds") if role in found]
        for role in roles:
            if len(found[role]) > 1:
                names = listed([self.heading(index) for index in found[role]])
                raise Refusal(f"several columns could hold the {role}: {names}", "keep one")
        return {role: found[role][0] for role in roles}

    def heading(self, index: int) -> str:
        return " ".join(filter(None, (label_of(row.cell(index)) for row in self.header)))

    def fund(self, cell: Cell) -> int | None:
        """The fund that a cell names, as in "Bonds" or "Corr. with bonds"."""
        if not is_text(cell):
            return None
        bare = re.sub(rf"{_CORRELATIONS.pattern}(?: with| to| vs| w)?", "", words_of(cell))
        return self._aliases.get(_key(cell), self._aliases.get(_key(bare)))

    def is_cash(self, fund: int) -> bool:
        return _CASH.search(words_of(self.names[fund])) is not None


def _key(cell: Cell) -> str:
    return words_of(cell).replace(" ", "")


def find_funds(grid: Grid) -> FundTable | None:
    """The table under a header of returns and volatilities. The funds may also run across."""
    width = max((len(row.cells) for row in grid.rows), default=0)
    if max(width, len(grid.rows)) > MOST_LINES:
        return None
    turned = [Row(k + 1, [row.cell(k) for row in grid.rows]) for k in range(width)]
    for rows in (grid.rows, [row for row in turned if any(cell != "" for cell in row.cells)]):
        for at, row in enumerate(rows):
            if (column := _return_column(row)) is not None and (
                table := _table(grid, rows, at, column)
            ):
                return table
    return None


def _return_column(row: Row) -> int | None:
    """The column of returns, if the row is a header with one of volatilities too."""
    roles = [role_of(cell) for cell in row.cells]
    returns = [index for index, role in enumerate(roles) if role == "return"]
    if not returns or {"volatility", "risk"}.isdisjoint(roles):
        return None
    return min(returns, key=lambda i: bool(_NOT_YEARLY_MEAN.search(words_of(row.cell(i)))))


def _table(grid: Grid, rows: list[Row], at: int, returns: int) -> FundTable | None:
    first = next((k for k in range(at + 1, len(rows)) if is_number(rows[k].cell(returns))), None)
    if first is None or any(_return_column(row) is not None for row in rows[at + 1 : first]):
        return None
    texts = [index for index, cell in enumerate(rows[first].cells) if is_text(cell)]
    if not texts:
        return None
    named = [i for i, cell in enumerate(rows[at].cells) if role_of(cell) == "name"]
    named = [i for i in named if i in texts or (i < returns and rows[first].cell(i) == "")]
    labelled = [i for i in named if "name" in words_of(rows[at].cell(i))]
    name = (labelled or named or [i for i in texts if i < returns][-1:] or texts)[0]
    # The header may go on in more rows, as with the names over the correlations, or units.
    start = next((k for k in range(at + 1, first) if _has_figures(rows[k], name)), first)
    header = [rows[at], *(row for row in rows[at + 1 : start] if _filled(row) != [name])]
    if at and _filled(rows[at - 1])[1:] and _is_upper_half(rows[at - 1], returns):
        header.insert(0, rows[at - 1])
    funds: list[Row] = []
    end = len(rows)
    for k, row in enumerate(rows[start:], start):
        if funds and _ends(row, funds, name, returns):
            end = k
            break
        if _is_fund(row, name, returns):
            funds.append(row)
    table = FundTable(grid, header, funds, rows[:at] + rows[end:], name)
    # Over correlations, "Total Return Bond" and "Min Vol" are names, and head rows too.
    below = {_key(row.cell(name)) for row in rows[at + 1 :]}
    own = Row(0, [cell for cell in rows[at].cells if _key(cell) not in below])
    return table if funds and _return_column(own) is not None else None


def _filled(row: Row) -> list[int]:
    return [index for index, cell in enumerate(row.cells) if cell != ""]


def _is_upper_half(row: Row, returns: int) -> bool:
    """Whether the row has a word such as "Expected" or "Geometric" over the returns."""
    words = words_of(row.cell(returns))
    return len(words.split()) == 1 and not any(map(is_number, row.cells))


def _has_figures(row: Row, name: int) -> bool:
    return is_text(row.cell(name)) and any(map(is_number, row.cells[name + 1 :]))


def _is_fund(row: Row, name: int, returns: int) -> bool:
    """Titles of groups, notes and totals are not."""
    if _NO_FUND.fullmatch(words_of(row.cell(name))):
        return False
    return _has_figures(row, name) or is_number(row.cell(returns))


def _ends(row: Row, funds: Sequence[Row], name: int, returns: int) -> bool:
    """Whether the row begins something else, such as a block of correlations."""
    known, keys = {_key(fund.cell(name)) for fund in funds}, [_key(cell) for cell in row.cells]
    if not is_number(row.cell(returns)) and sum(key in known for key in keys if key) > 1:
        return True
    first = next(cell for cell in row.cells if cell != "")
    if re.fullmatch(rf"(?:\w+ ){{0,2}}{_CORRELATIONS.pattern}.*", words_of(first)):
        return not (_has_figures(row, name) and len(words_of(first).split()) > 2)
    if _return_column(row) is not None or has_bounds(row):
        return True
    figures = [words_of(cell).rstrip(" %") for cell in row.cells if is_number(cell)]
    is_diagonal = bool(figures) and re.fullmatch(r"(?:1|100)(?: 0+)?", figures[0]) is not None
    return is_diagonal and _key(row.cell(name)) in known


def has_bounds(row: Row) -> bool:
    """Whether the row is a header of bounds."""
    roles = [role_of(cell) for cell in row.cells[1:] if len(words_of(cell).split()) <= 3]
    return not any(map(is_number, row.cells)) and not {"min", "max", "bounds"}.isdisjoint(roles)
