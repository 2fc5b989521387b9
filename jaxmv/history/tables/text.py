"""From the bytes of a text file to a grid of cells."""

import csv
import io
import re

from jaxmv.history.tables.grid import Grid, Refusal, Row, check_size, sample

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "cp932"]
# In order of preference: the first three are used to make room for a decimal comma.
_SEPARATORS = "\t;|, "
_SPACED_NAME = re.compile(r"(?:^|(?<=  ))[^\W\d][^\s\"]*+(?: [^\s\"]++)++")
_NOT_TABLES = {
    r"urn:schemas-microsoft-com:office:spreadsheet": (
        "it is an Excel 2003 XML workbook",
        "open it in a spreadsheet and save it as xlsx",
    ),
    r"<table": ("it is a web page's table", "open it in a spreadsheet and save it as xlsx"),
    r'^\s*(?:<[!?]|<html|\[?\s*\{\s*")': (
        "it is a web page, XML or JSON, as a failed download often is",
        "download it again as CSV or xlsx",
    ),
    r"^(?:[^\0-\x08]*[\0-\x08]){9}": ("it is not text", "save it as CSV, or pass its encoding="),
}


def decode(data: bytes, encoding: str | None) -> str:
    """The text, in `encoding` or else in the likeliest of Unicode, cp1252 and cp932."""
    from charset_normalizer import from_bytes

    # Tables of figures are not prose, so no share of odd characters rules an encoding out.
    try:
        if encoding is not None:
            return data.decode(encoding)
        matches = from_bytes(data, cp_isolation=_ENCODINGS, threshold=100, steps=1)
        # A short file has too few letters to judge by, and other text is seldom valid UTF-8.
        match = min(matches, key=lambda m: m.encoding != "utf_8" or b"\0" in data[:4])
    except ValueError:
        cause = f"it is not text in {encoding or 'Unicode, cp1252 or cp932'}"
        raise Refusal(cause, "pass its encoding=") from None
    return str(match)


def split_text(text: str, separator: str | None) -> Grid:
    """The rows that are not blank. A space as the separator stands for any run of spaces."""
    text = text.replace("\ufeff", "").replace("\r\r\n", "\n").rstrip("\x1a\0")
    for pattern, (cause, remedy) in _NOT_TABLES.items():
        if re.search(pattern, text[:2000], re.IGNORECASE):
            raise Refusal(cause, remedy)
    check_size(rows=max(text.count("\n"), text.count("\r")))
    lines = [line.strip(" \n") + "\n" for line in io.StringIO(text, newline=None)]
    # Titles and notes are few, so the line of middling length among those with figures is data.
    probe = sorted((line[:2000] for line in sample(lines) if re.search(r"\d", line)), key=len)
    marked = [line for line in probe if re.search(r"[\t;|,]", line)]
    probe = marked if 2 * len(marked) >= len(probe) else probe
    typical = probe[len(probe) // 2] if probe else ","
    sniffer = csv.Sniffer()
    sniffer.preferred = list(_SEPARATORS)
    try:
        separator = separator or sniffer.sniff(typical, _SEPARATORS).delimiter
        marks = [len(x.split()) if separator == " " else x.count(separator) for x in lines]
        check_size(columns=max(marks, default=0), cells=sum(marks))
        if separator == " ":  # Where columns are aligned, one space does not end a name.
            lines = [_SPACED_NAME.sub(r'"\g<0>"', x) if "  " in x else x for x in lines]
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        rows = [Row(reader.line_num, list(map(_plain, cells))) for cells in reader]
    except csv.Error as error:
        remedy = "give a table of two or more columns, or pass its separator="
        raise Refusal(f"its columns cannot be told apart ({error})", remedy) from None
    return split_again(Grid([row for row in rows if any(row.cells)], separator))


def split_again(grid: Grid) -> Grid:
    """Split lines of CSV that a spreadsheet has kept whole in its first column."""
    if any(len(row.cells) > 1 or not isinstance(row.cells[0], str) for row in grid.rows):
        return grid
    check_size(size=sum(len(str(row.cells[0])) for row in grid.rows))
    text = "\n".join(str(row.cells[0]) for row in grid.rows)
    is_table = (grid.separator or "\n") in text and '""' not in text[:2]
    return split_text(text, None) if is_table else grid


def _plain(cell: str) -> str:
    """Exports write ="0012" to keep a spreadsheet from changing a cell."""
    return (cell[2:-1] if cell.startswith('="') else cell).strip()
