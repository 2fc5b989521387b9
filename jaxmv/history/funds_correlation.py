"""The correlations of a typed table of funds: a matrix, a triangle, or a list of pairs."""

import warnings
from itertools import combinations

import numpy as np

from jaxmv.history.funds_figures import Figure, figure
from jaxmv.history.funds_layout import FundTable, has_bounds
from jaxmv.history.tables.grid import Cell, Refusal, Row, listed, quoted
from jaxmv.history.tables.numbers import Floats, is_number, is_text

Cells = dict[tuple[int, int], Cell]

_LAYOUT = "give a matrix or a triangle, with the funds' names over its columns and before its rows"


def correlation(table: FundTable, sheets: list[list[Row]], is_cash: list[bool]) -> Floats:
    """From beside the funds' rows, from a block in their sheet, or else from the other `sheets`."""
    free = [i for i in range(table.width) if i not in (table.name_column, *table.columns.values())]
    labels = [i for i in free if all(table.fund(row.cell(i)) is not None for row in table.rows)]
    order = [_fund(table, row, labels[-1]) if labels else k for k, row in enumerate(table.rows)]
    cells, used = _matrix(
        table, table.header, dict(zip(order, table.rows, strict=True)), free, is_cash
    )
    _report_unread(table, [i for i in free if i not in used])
    for rows in (table.rest, *sheets):
        bare = [_without_names(table, row) for row in rows]
        if bare != rows and any(map(has_bounds, bare)):
            raise Refusal("it has bounds apart from the funds' rows", "put them beside the returns")
    blocks = [found for found in (cells, _block(table, table.rest, is_cash)) if found]
    blocks = blocks or [found for rows in sheets if (found := _block(table, rows, is_cash))]
    if len(blocks) > 1:
        raise Refusal("it has correlations in several places", "keep one block of them")
    return _filled(table, blocks[0] if blocks else {}, is_cash)


def _fund(table: FundTable, row: Row, index: int) -> int:
    if (fund := table.fund(row.cell(index))) is None:
        cause = f"{row.quote(index)}, among the correlations, is none of {listed(table.names)}"
        raise Refusal(cause, "spell each name as in the funds' rows")
    return fund


def _without_names(table: FundTable, row: Row) -> Row:
    return Row(row.line, [cell if table.fund(cell) is None else "" for cell in row.cells])


def _report_unread(table: FundTable, columns: list[int]) -> None:
    for index in columns:
        numbers = [row for row in table.rows if is_number(row.cell(index))]
        counts = [figure(row.cell(index), "").value for row in numbers]
        is_index = index < table.name_column and set(np.diff(counts)) == {1}
        if numbers and not is_index:
            if not (heading := table.heading(index)):
                raise Refusal(
                    f"{numbers[0].quote(index)} has no heading, and is in no matrix",
                    "head its column, put ones on a diagonal, or quote any decimal comma",
                )
            warnings.warn(f"the funds' column {quoted(heading)} was not read", stacklevel=4)


def _block(table: FundTable, rows: list[Row], is_cash: list[bool]) -> Cells:
    """The cells of the correlations that stand apart, in these rows."""
    header: list[Row] = []
    labelled: dict[int, Row] = {}
    pairs: Cells = {}
    strays: list[tuple[Row, int]] = []
    for row in rows:
        numbers = [i for i, cell in enumerate(row.cells) if is_number(cell)]
        named = [k for cell in row.cells if (k := table.fund(cell)) is not None]
        texts = [i for i, cell in enumerate(row.cells) if is_text(cell)]
        if len(set(named)) == len(named) == 2 and len(numbers) == 1:
            if pairs.setdefault((named[0], named[1]), cell := row.cell(numbers[0])) != cell:
                raise Refusal(f"the pair on line {row.line} has two correlations", "keep one")
        elif named and not numbers:
            header = header if labelled or len(named) < 2 else [row]
        elif named:
            if labelled.setdefault(named[0], row) is not row:
                cause = f"{quoted(table.names[named[0]])} has two rows of correlations"
                raise Refusal(f"{cause}, the second on line {row.line}", "keep one block of them")
        elif header and numbers and texts and texts[0] < numbers[-1]:
            strays.append((row, texts[0]))
    if not labelled:
        return pairs
    first = next(iter(labelled.values())).cells
    label = next(i for i, cell in enumerate(first) if table.fund(cell) is not None)
    width = max(len(row.cells) for row in [*header, *labelled.values()])
    columns = [index for index in range(width) if index != label]
    cells, _ = _matrix(table, header, labelled, columns, is_cash)
    risky = [k for k, cash in enumerate(is_cash) if not cash]
    if strays and any(not {(i, j), (j, i)} & cells.keys() for i, j in combinations(risky, 2)):
        _fund(table, *strays[0])
    return cells


def _matrix(
    table: FundTable, header: list[Row], rows: dict[int, Row], free: list[int], is_cash: list[bool]
) -> tuple[Cells, list[int]]:
    """The cells by pair of funds, and their columns.

    The header says which column is which fund's. If it is short of names, or out of line with the
    rows, ones on the diagonal may.
    """
    columns = {k: i for row in header for i in free if (k := table.fund(row.cell(i))) is not None}
    heads = [k for row in header for cell in row.cells if (k := table.fund(cell)) is not None]

    def has_diagonal(trial: dict[int, int]) -> bool:
        ones = [k for k, i in trial.items() if k in rows and _is_one(rows[k].cell(i))]
        return len(ones) > 1 and all(k in ones or is_cash[k] for k in rows)

    orders = (list(rows), [k for k in rows if not is_cash[k]])
    trials = [
        dict(zip(order, free[start:], strict=False))
        for order in orders
        if [k for k in heads if k in order] == [k for k in order if k in heads]
        for start in range(len(free))
    ]
    trials = [columns] * (set(heads) <= columns.keys()) + trials
    # Cash needs no one on the diagonal, but then its column must be blank there.
    fits = (t for t in trials if has_diagonal(t) and not any(_is_off(rows, t, k) for k in t))
    columns = next(fits, columns)
    cells = {(k, j): row.cell(i) for k, row in rows.items() for j, i in columns.items()}
    return {pair: cell for pair, cell in cells.items() if cell != ""}, list(columns.values())


def _is_one(cell: Cell) -> bool:
    return is_number(cell) and figure(cell, "").value in (1, 100)


def _is_off(rows: dict[int, Row], columns: dict[int, int], fund: int) -> bool:
    cell = rows[fund].cell(columns[fund]) if fund in rows else ""
    return is_number(cell) and figure(cell, "").value not in (0, 1, 100)


def _filled(table: FundTable, cells: Cells, is_cash: list[bool]) -> Floats:
    """The whole matrix. Each pair but those with cash needs a figure on one side."""
    names = list(map(quoted, table.names))
    figures: dict[tuple[int, int], Figure] = {}
    for (i, j), cell in cells.items():
        other = "itself" if i == j else names[j]
        found = figure(cell, f"the correlation of {names[i]} with {other}")
        if not np.isnan(found.value):
            figures[i, j] = found
    bare = [
        abs(x.value) for (i, j), x in figures.items() if i != j and x.value and not x.is_percent
    ]
    says = any(x.value == 100 and not x.is_percent for (i, j), x in figures.items() if i == j)
    in_percent = says or (max(bare, default=0) > 1 and all(x % 1 == 0 or x > 2 for x in bare))
    matrix = np.full((len(names), len(names)), np.nan)
    for (i, j), found in figures.items():
        if i == j and not (_is_one(found.cell) or (is_cash[i] and not found.value)):
            remedy = "put ones on the diagonal, and give correlations, not covariances"
            raise Refusal(f"{found} is not 1", remedy)
        matrix[i, j] = round(found.value / (100 if found.is_percent or in_percent else 1), 14)
        if i != j and abs(matrix[i, j]) > 1:
            raise Refusal(f"{found} is not from -1 to 1", "give all as 0.25, or all as 25%")
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    for i, j in combinations(range(len(names)), 2):
        if np.isnan(matrix[i, j]) and not (is_cash[i] or is_cash[j]):
            raise Refusal(f"the correlation of {names[i]} with {names[j]} is missing", _LAYOUT)
    np.fill_diagonal(matrix, 1)
    return np.nan_to_num(matrix)
