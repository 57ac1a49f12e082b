"""Checked columns of a user's table."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ampel_blazar.core import JD_OF_MJD_ZERO, Floats, InputError

#: Columns by their names in lower case. An astropy table will do.
Table: TypeAlias = Mapping[str, ArrayLike]

# 1941 to 2132. Anything else is more likely a mission's seconds than an MJD.
_FIRST_MJD, _LAST_MJD = 30_000, 100_000


def find(table: Table, *names: str) -> str | None:
    """The first of these columns that the table has."""
    present = set(table.keys())
    return next((name for name in names if name in present), None)


def _require(table: Table, names: tuple[str, ...]) -> str:
    if (name := find(table, *names)) is None:
        raise InputError(f"there is no column {names[0]} among {', '.join(table.keys())}")
    return name


def numbers(table: Table, *names: str) -> Floats:
    """A column of numbers, with NaN for blanks."""
    name = _require(table, names)
    try:
        values = np.ma.filled(np.ma.asarray(table[name]).astype(float), np.nan)
        return np.asarray(values).reshape(len(values))
    except (TypeError, ValueError):
        raise InputError("holds something other than numbers", place=f"column {name}") from None


def within(table: Table, low: float, high: float, *names: str) -> Floats:
    """A column of numbers that all lie in a range."""
    return _in_range(numbers(table, *names), low, high, _require(table, names))


def times(table: Table) -> Floats:
    """The column of times, as MJDs."""
    names = "mjd", "time", "jd"
    mjd = numbers(table, *names)
    mjd = np.where(mjd > JD_OF_MJD_ZERO, mjd - JD_OF_MJD_ZERO, mjd)
    return _in_range(mjd, _FIRST_MJD, _LAST_MJD, "an MJD")


def positions(table: Table) -> tuple[Floats, Floats]:
    """Right ascension and declination in degrees."""
    ra = within(table, -360, 360, "ra", "raj2000", "ra_deg")
    return ra % 360, within(table, -90, 90, "dec", "dej2000", "decj2000", "dec_deg")


def words(table: Table, *names: str) -> NDArray[np.str_]:
    """A column as text, empty for blanks. A whole number has no decimal point."""
    column: NDArray[Any] = np.ma.asarray(table[_require(table, names)])
    if column.dtype.kind != "f":
        return np.char.strip(np.ma.filled(column.astype(str), ""))
    values, row = np.unique(np.ma.filled(column, np.nan), return_inverse=True)
    return np.array([f"{value:.12g}" if np.isfinite(value) else "" for value in values], str)[row]


def _in_range(values: Floats, low: float, high: float, name: str) -> Floats:
    if (wrong := ~((low <= values) & (values <= high))).any():
        row = int(wrong.argmax())
        found = "a blank" if np.isnan(values[row]) else f"{values[row]:g}"
        raise InputError(
            f"{name} lies between {low} and {high}; found {found}", place=f"row {row + 1}"
        )
    return values
