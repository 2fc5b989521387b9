"""The smallest writers of xls and ods that xlrd and calamine read."""

import datetime
import io
import struct
import zipfile
from xml.sax.saxutils import escape

_SECTOR, _END, _FREE, _TABLE = 512, -2, -1, -3


def xls(sheets, from_1904=False):
    """BIFF8 records in a compound file. `sheets` maps each name to rows of cells."""
    zero = datetime.datetime(1904, 1, 1) if from_1904 else datetime.datetime(1899, 12, 30)

    def record(kind, body=b""):
        return struct.pack("<HH", kind, len(body)) + body

    def start(kind):
        return record(0x809, struct.pack("<HH12x", 0x600, kind))

    def cell(row, column, value):
        if isinstance(value, str):
            head = struct.pack("<HHHHB", row, column, 0, len(value), 1)
            return record(0x204, head + value.encode("utf-16-le")) if value else b""
        is_date = isinstance(value, datetime.datetime)
        number = (value - zero).days if is_date else value
        return record(0x203, struct.pack("<HHHd", row, column, is_date, number))

    bodies = [
        start(0x10)
        + b"".join(cell(i, j, x) for i, row in enumerate(rows) for j, x in enumerate(row))
        + record(0xA)
        for rows in sheets.values()
    ]
    styles = b"".join(record(0xE0, struct.pack("<HH16x", 0, style)) for style in (0, 14))
    stream = start(5) + record(0x22, struct.pack("<H", from_1904)) + styles
    offset = len(stream) + sum(12 + len(name) for name in sheets) + 4
    for name, body in zip(sheets, bodies, strict=True):
        stream += record(0x85, struct.pack("<IHBB", offset, 0, len(name), 0) + name.encode())
        offset += len(body)
    return _compound_file(stream + record(0xA) + b"".join(bodies))


def _compound_file(stream):
    def entry(name, kind, child, first, size):
        text = (name + "\0").encode("utf-16-le")
        return struct.pack("<64sHBB3i36xiq", text, len(text), kind, 1, -1, -1, child, first, size)

    count = max(-(-len(stream) // _SECTOR), 8)
    assert count <= 126, "one sector holds the table of sectors"
    header = struct.pack(
        "<8s16x5H6x9i", bytes.fromhex("d0cf11e0a1b11ae1"), 0x3E, 3, 0xFFFE, 9, 6,
        0, 1, 1, 0, 4096, _END, 0, _END, 0,
    ) + struct.pack("<109i", 0, *[_FREE] * 108)  # fmt: skip
    table = [_TABLE, _END, *range(3, count + 2), _END]
    folder = entry("Root Entry", 5, 1, _END, 0) + entry("Workbook", 2, -1, 2, count * _SECTOR)
    return (
        header
        + struct.pack("<128i", *table, *[_FREE] * (128 - len(table)))
        + folder.ljust(_SECTOR, b"\0")
        + stream.ljust(count * _SECTOR, b"\0")
    )


def ods(sheets, from_1904=False, last=""):
    """`last` is more XML for the end of each sheet."""

    def cell(value):
        if isinstance(value, str):
            inside = f'"string"><text:p>{escape(value)}</text:p>'
        elif isinstance(value, datetime.datetime):
            inside = f'"date" office:date-value="{value:%Y-%m-%d}">'
        else:
            inside = f'"float" office:value="{value}">'
        return f"<table:table-cell office:value-type={inside}</table:table-cell>"

    body = '<table:null-date table:date-value="1904-01-01"/>' * from_1904
    for name, rows in sheets.items():
        lines = (f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
        body += f'<table:table table:name="{name}">{"".join(lines)}{last}</table:table>'
    with zipfile.ZipFile(file := io.BytesIO(), "w") as packed:
        packed.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        packed.writestr("META-INF/manifest.xml", "<manifest:manifest></manifest:manifest>")
        packed.writestr("content.xml", f"<office:spreadsheet>{body}</office:spreadsheet>")
    return file.getvalue()
