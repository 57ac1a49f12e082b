"""Text tables. Regular ones go through NumPy's C parser, and the rest line by line."""

import re
from collections.abc import Sequence
from functools import cache
from itertools import zip_longest

import numpy as np

from ampel_blazar._errors import InputError
from ampel_blazar._types import Bools
from ampel_blazar.readers._columns import Cells, Columns
from ampel_blazar.readers._layout import (
    MAX_COLUMNS,
    Layout,
    find_layout,
    is_row,
    known_names,
    split,
)
from ampel_blazar.readers._settings import ReadSettings
from ampel_blazar.readers._text import Origin

MAX_LINES = 10_000_000
MAX_LINE_LENGTH = 65_536
MAX_CELLS = 50_000_000

_PLAIN_NUMBER = re.compile(r"\s*([-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?|nan)\s*", re.IGNORECASE)
_CLOCK = re.compile(r"(?<!\S)(\d{4}-\d\d-\d\d) (?=\d\d?:\d\d)")


def split_lines(text: str, source: Origin) -> list[str]:
    """The lines of a text that is within the limits."""
    if text.count("\n") > MAX_LINES:
        raise InputError(f"more than the limit of {MAX_LINES:,} lines", source=source)
    lines = text.split("\n")
    if max(map(len, lines)) > MAX_LINE_LENGTH:
        number = next(n for n, line in enumerate(lines, 1) if len(line) > MAX_LINE_LENGTH)
        cause = f"longer than the limit of {MAX_LINE_LENGTH:,} characters"
        raise InputError(cause, source=source, place=f"line {number}")
    return lines


def parse_delimited(text: str, source: Origin, settings: ReadSettings) -> Columns:
    """The table in a text, whatever its delimiter, title, comments and empty rows."""
    lines = split_lines(text, source)
    layout = find_layout(lines[:5000], settings.delimiter)
    if layout.delimiter is None and any(_CLOCK.search(" ".join(row)) for row in layout.sample):
        lines = _CLOCK.sub(r"\1T", text).split("\n")
        layout = find_layout(lines[:5000], "space")
    body = lines[layout.first_line :]
    width = max(len(layout.names), *map(len, layout.sample), 0)
    if width > MAX_COLUMNS or width * len(body) > MAX_CELLS:
        cause = f"more than the limit of {MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells"
        raise InputError(cause, source=source)
    decimal = settings.decimal or layout.decimal
    # Files that were joined end to end repeat their header.
    header = lines[layout.header_line] if layout.names else None
    cells = _parse_regular(body, layout, width, decimal)
    rows: list[list[str]] = []
    if cells is None:
        rows = [split(line, layout.delimiter) for line in body if is_row(line) and line != header]
        cells = _transpose(rows, width)

    @cache
    def line_numbers() -> list[int]:
        numbered = enumerate(body, layout.first_line + 1)
        return [number for number, line in numbered if is_row(line) and line != header]

    names = [name or f"column {n}" for n, name in zip_longest(range(1, width + 1), layout.names)]
    is_full_row = layout.delimiter is not None and len(layout.names) == width
    table = Columns(
        names,
        cells,
        source,
        settings,
        units={n: unit.strip(" []()") for n, unit in enumerate(layout.units)},
        has_header=known_names(layout.names) > 0 or is_full_row,
        decimal=decimal,
        place=lambda row: f"line {line_numbers()[row]}",
    )
    if len(rows) > 1 and is_row(lines[-1]) and len(rows[-1]) < min(map(len, rows[:-1])):
        table.drop(np.arange(len(rows)) == len(rows) - 1, "incomplete last line")
    if layout.names and layout.delimiter == ",":
        table.overfull = _overfull(table, rows, len(layout.names))
    return table


def _parse_regular(
    body: list[str], layout: Layout, width: int, decimal: str | None
) -> list[Cells] | None:
    """The columns, if every line is a full row with plain numbers where the sample has them."""
    if not layout.sample or any(len(row) != width for row in layout.sample) or decimal == ",":
        return None
    numeric = [
        all(map(_PLAIN_NUMBER.fullmatch, column)) for column in zip(*layout.sample, strict=True)
    ]
    if not any(numeric):
        return None
    fields = [(f"f{n}", float if is_number else object) for n, is_number in enumerate(numeric)]
    try:
        rows = np.loadtxt(
            body, dtype=fields, delimiter=layout.delimiter, comments=None, quotechar='"', ndmin=1
        )
    except ValueError:
        return None
    # An open quote swallows lines, and a first column of text can hide a comment.
    if len(rows) != len(body) - body.count("") or not (
        numeric[0] or all(map(is_row, filter(None, body)))
    ):
        return None
    return [np.ascontiguousarray(rows[name]) for name, _ in fields]


def _transpose(rows: Sequence[list[str]], width: int) -> list[Cells]:
    grid = np.empty((len(rows), width), dtype=object)
    if rows:
        grid[:] = [row if len(row) == width else (row + [""] * width)[:width] for row in rows]
    return list(grid.T)


def _overfull(table: Columns, rows: Sequence[list[str]], named: int) -> Bools:
    if not rows:
        return np.full(len(table), len(table.cells) > named and table.labels(named).any())
    return np.array([len(row) > named and any(map(str.strip, row[named:])) for row in rows])
