"""From the bytes of a text file to a grid: its encoding, its separator and its quoting."""

import codecs
import contextlib
import csv
import re
from collections.abc import Iterator

from jaxmv.history.reading.grid import (
    MAX_COLUMNS,
    Cell,
    Grid,
    Log,
    Refusal,
    Row,
    check_size,
    sample,
)
from jaxmv.history.reading.numbers import is_missing, is_number
from jaxmv.history.reading.stamps import parse_stamp
from jaxmv.history.reading.vocabulary import SPELLINGS, fold, is_known, month_number

# UTF-32's marks begin with UTF-16's, so they come first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What spreadsheets write where they do not write Unicode. The first wins a tie.
_CODE_PAGES = ("cp1252", "cp1250", "cp1254", "cp1251", "cp932", "gb18030", "cp950", "cp949")
_OLDER_CODE_PAGES = ("mac_roman", "cp850", "koi8_r", "euc_jp", "latin-1")
_HEAD_CHARACTERS = 20_000
# What stands in numbers and differs between code pages.
_SIGNS = "€£¥\u00a0"
# The comma comes after those that are used to make room for a decimal comma. Two spaces stand for
# aligned columns, whose names may hold a space.
_SEPARATORS = ("\t", ";", "|", ",", "  ", " ")
# Text may have picked up a few control characters. Other files are full of them.
_STRAY_CONTROLS = 8
_SNIFFED_LINES = 40
_SNIFFED_CELLS = 30
# A quoted header may be wrapped over a few lines. More than that is a quote left open.
_MOST_WRAPPED_LINES = 4


def decode(data: bytes, encoding: str | None, log: Log) -> str:
    """Trust the argument, then a byte-order mark, then UTF-8, then the header's words."""
    chosen = encoding or next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:_HEAD_CHARACTERS]
    if chosen is None and head.count(0) > len(head) / 4:
        chosen = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return data.decode(chosen or "utf-8")
    except UnicodeError:
        if chosen is not None:
            raise Refusal(f"it is not {chosen} text", "pass its encoding=") from None
    scores = {}
    for page in _CODE_PAGES + _OLDER_CODE_PAGES:
        with contextlib.suppress(UnicodeError):
            scores[page] = _known_words(data.decode(page)[:_HEAD_CHARACTERS])
    page = max(scores, key=scores.__getitem__)
    log.note(f"the text is not Unicode and was read as {page}; encoding= overrides this")
    return data.decode(page)


def _known_words(text: str) -> int:
    """How many of the words that a code page can spoil come out as words we know.

    A wrong page may change only an accent, so the exact spelling counts once more.
    """
    words = sorted(set(re.findall(rf"[^\W\d_]+|[{_SIGNS}]", text)))
    return sum(
        (word in _SIGNS or month_number(fold(word)) is not None or is_known(word))
        + (word.lower() in SPELLINGS)
        for word in sample([word for word in words if not word.isascii()])
    )


def split_text(text: str, separator: str | None) -> Grid:
    text = text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n")
    text = text.replace("\r", "\n").rstrip("\x1a\0")
    if len(re.findall("[\0-\x08\x0e-\x19]", text[:_HEAD_CHARACTERS])) > _STRAY_CONTROLS:
        raise Refusal("it is not text", "save it as CSV or xlsx, or pass its encoding=")
    if re.match(r'<[!?]|<html|<table|\[?\s*\{\s*"', text[:1000].lstrip(), re.IGNORECASE):
        raise Refusal(
            "it is a web page, XML or JSON, as a failed download often is",
            "download it again as CSV or xlsx",
        )
    check_size(rows=text.count("\n"))
    lines = text.split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0][:100], re.IGNORECASE):
        separator, lines[0] = separator or declared[1], ""
    probe = sample([line for line in lines if line.strip(" \t,;")], _SNIFFED_LINES)
    if probe and all(re.fullmatch(r'"(?:[^"]|"")*"', line[:1000]) for line in probe[1:] or probe):
        # A spreadsheet that did not split the lines saves each as one quoted cell.
        lines, probe = ([_unquoted(line) for line in part] for part in (lines, probe))
    separator = separator or max(_SEPARATORS, key=lambda mark: _fit(probe, mark))
    marks = [
        line.count(separator) if separator.strip(" ") else len(line.split(None, MAX_COLUMNS))
        for line in lines
    ]
    check_size(columns=max(marks), cells=sum(marks))
    return Grid([row for row in _rows(lines, separator) if any(row.cells)], separator)


def _unquoted(line: str) -> str:
    return line[1:-1].replace('""', '"') if line[:1] == line[-1:] == '"' else line


def _fit(lines: list[str], separator: str) -> float:
    """How many lines split into a date and numbers, each weighed by the share of cells that do."""
    score = 0.0
    for line in lines:
        cells = [cell for cell in _split(line[:2000], separator) if cell][:_SNIFFED_CELLS]
        dated = [parse_stamp(cell) is not None for cell in cells]
        # A whole number may be a count of days or seconds, which only its column can show.
        if len(cells) > 1 and (any(dated) or re.fullmatch(r"-?\d+", str(cells[0]))):
            good = (d or is_number(c) or is_missing(c) for d, c in zip(dated, cells, strict=True))
            score += sum(good) / len(cells) * (1 if any(dated) else 0.5)
    # Spaces also stand inside dates and numbers, so they count only where no mark fits.
    return score if separator.strip(" ") else score / 100 * (1 if separator == " " else 1.01)


def _rows(lines: list[str], separator: str) -> Iterator[Row]:
    position = 0
    while position < len(lines):
        line, taken = lines[position], 1
        if line.count('"') % 2:
            for count in range(2, _MOST_WRAPPED_LINES + 1):
                rest = lines[position + count - 1 : position + count]
                if rest and rest[0].count('"') % 2:
                    wrapped = lines[position : position + count]
                    if not any(part[:1].isdigit() for part in wrapped[1:]):
                        line, taken = " ".join(wrapped), count
                    break
        yield Row(position + 1, _split(line, separator))
        position += taken


def _split(line: str, separator: str) -> list[Cell]:
    if separator == "  ":
        cells = re.split(r"\s{2,}", line.strip())
    elif '"' not in line:
        cells = line.split(None if separator == " " else separator)
    else:
        try:
            line = line.strip() if separator == " " else line
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = [line]
        # ="0012" is how exports keep a spreadsheet from changing a cell.
        cells = [cell[2:-1] if cell.startswith('="') else cell for cell in cells]
    return [cell.strip() for cell in cells]
