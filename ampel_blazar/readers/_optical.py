"""Optical photometry: ATLAS, ASAS-SN, AAVSO, and magnitudes without a header."""

from dataclasses import replace

import numpy as np

from ampel_blazar.readers._cells import is_value
from ampel_blazar.readers._columns import Columns
from ampel_blazar.readers._document import Document, Format
from ampel_blazar.readers._reading import Points, Reading, assemble
from ampel_blazar.readers._times import read_times


def _is_numeric(table: Columns, column: int) -> bool:
    cells = table[column]
    return cells.dtype != object or any(map(is_value, cells[:20]))


def _is_magnitudes(document: Document) -> bool:
    """A time, values that could be a blazar's magnitudes, and at most their errors."""
    table = document.table
    if table.has_header or len(table.cells) < 2 or document.settings.columns:
        return False
    if len(table.cells) > 4 and _is_numeric(table, 3) and _is_numeric(table, 4):
        return False
    values = table.peek(1)
    plausible = np.count_nonzero((values > 8) & (values < 25))
    return bool(2 * plausible > np.count_nonzero(np.abs(values) < 90))


def _read_magnitudes(document: Document) -> Reading:
    table = document.table
    magnitude, limit = table.numbers_or_limits(1)
    has_errors = len(table.cells) > 2 and _is_numeric(table, 2)
    error = table.numbers(2 if has_errors else None)
    points = Points(read_times(table, 0), magnitude, error, "mag", upper_limit=limit)
    return replace(assemble(table, "optical", points), anonymous=True)


MAGNITUDES = Format("magnitudes", _is_magnitudes, _read_magnitudes)
