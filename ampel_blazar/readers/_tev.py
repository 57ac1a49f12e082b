"""Very high energies: VERITAS's and gamma-cat's ECSV, gammapy's flux points, HAWC's transits."""

import re
from dataclasses import replace

import numpy as np

from ampel_blazar._types import Floats
from ampel_blazar.readers._columns import Cells, Columns
from ampel_blazar.readers._document import Document, Format
from ampel_blazar.readers._plain import find_roles, read_points
from ampel_blazar.readers._reading import Reading, assemble
from ampel_blazar.readers._units import factor

#: A range this wide holds nearly all the photons above its threshold.
_OPEN_RANGE = 30


def _range_name(low: float, high: float) -> str:
    """An energy range in GeV, as part of a band's name."""
    if not low > 0:
        return ""
    ends = (low, high) if low < high < _OPEN_RANGE * low else (low,)
    return "_".join(f"{float(f'{end:.3g}'):g}" for end in ends) + "gev"


def _in_gev(table: Columns, key: str) -> Floats:
    if not table.has(key):
        return table.numbers(None)
    return table.numbers(key) * (factor(table.unit(key), "GeV") or 1000)


def _range_names(low: Floats, high: Floats) -> Cells:
    pairs, which = np.unique(np.nan_to_num([low, high]), axis=1, return_inverse=True)
    return np.array([_range_name(*pair) for pair in pairs.T], dtype=object)[which.ravel()]


def _with_energies(reading: Reading, first: str) -> Reading:
    """The file's first range is its own band, however many others follow."""
    filters = {band: "" if name == first else name for band, name in reading.filters.items()}
    return replace(reading, filters=filters, energies=reading.filters)


def _is_catalogue(document: Document) -> bool:
    table = document.table
    if table.has("band") or not table.first("flux", "flux_ul"):
        return False
    return table.has("e_min") or table.meta.get("data_type") == "lc"


def _read_catalogue(document: Document) -> Reading:
    table = document.table
    points = read_points(table, find_roles(table))
    ranges = _range_names(_in_gev(table, "e_min"), _in_gev(table, "e_max"))
    telescope = re.sub(r"\W+", "", str(table.meta.get("telescope", "")).lower())[:30]
    reading = assemble(table, telescope or "tev", replace(points, filter=ranges))
    return _with_energies(reading, ranges[0] if len(ranges) else "")


CATALOGUE = Format("gamma-cat", _is_catalogue, _read_catalogue)
