"""Cells that hold a value with its error, as papers print them."""

import re

import numpy as np

from ampel_blazar.readers.tables.columns import Columns

_NUMBER = r"[\d.,]+(?:[eE][-+−]?\d+)?"
_WITH_ERRORS = re.compile(
    rf"\(?(?P<value>[-+−]?{_NUMBER})(?:(?:±|\+/?[-−]|\\pm)(?P<both>{_NUMBER})"
    rf"|\^?\+(?P<above>{_NUMBER})[_/]?[-−](?P<below>{_NUMBER})"
    rf"|_?[-−](?P<lower>{_NUMBER})[\^/]?\+(?P<upper>{_NUMBER}))(?:\)(?P<power>.*))?"
)
_DECORATION = re.compile(r"[\s${}]|\\[,;]")
_ROWS_PEEKED = 50


def split_errors(table: Columns) -> None:
    """Give `1.2 ± 0.3`, `1.2 +0.3 -0.2` and `(1.2 ± 0.3)e-7` columns for their errors."""
    for column, name in enumerate(list(table.names)):
        cells = table.cells[column]
        if cells.dtype != object or cells.ndim > 1 or not table.keys[column]:
            continue
        if any(_parts(cell)[1] for cell in cells[:_ROWS_PEEKED]):
            cells[:], below, above = np.array([_parts(cell) for cell in cells], dtype=object).T
            table.append(f"{name} err lo", below, table.units.get(column))
            table.append(f"{name} err hi", above, table.units.get(column))


def _parts(cell: str) -> tuple[str, str, str]:
    found = len(cell) < 80 and _WITH_ERRORS.fullmatch(_DECORATION.sub("", cell))
    if not found:
        return cell, "", ""
    below = found["both"] or found["below"] or found["lower"]
    above = found["both"] or found["above"] or found["upper"]
    # In 1.2±0.3e-7 the power may belong to both numbers, or to the error alone.
    if "e" in below.lower() and "e" not in found["value"].lower():
        return cell, "", ""
    power = found["power"] or ""
    return found["value"] + power, below + power, above + power
