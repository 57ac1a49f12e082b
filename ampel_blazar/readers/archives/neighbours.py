"""Telling the target from the other objects that a search around it has caught."""

import erfa
import numpy as np

from ampel_blazar.core import Bools, Floats
from ampel_blazar.readers.document import Document
from ampel_blazar.readers.roles.doubts import check_one_source
from ampel_blazar.readers.settings import Position
from ampel_blazar.readers.tables.columns import Columns

ANOTHER_OBJECT = "another object"


def is_near(ra: Floats, dec: Floats, centre: Position, arcsec: float) -> Bools:
    """Which positions, in degrees, lie within `arcsec` of the centre."""
    radians = erfa.seps(*np.radians([ra, dec]), *np.radians(centre))
    return np.asarray((np.degrees(radians) * 3600 <= arcsec) & (np.abs(dec) <= 90))


def busiest(ra: Floats, dec: Floats) -> Position:
    """The position of the object that was seen most often."""
    places = np.stack([ra, dec], axis=1)[np.isfinite(ra + dec) & (np.abs(dec) <= 90)]
    if not len(places):
        return 0.0, 0.0
    _, cell, counts = np.unique(
        np.round(places * 3600 / 2), axis=0, return_inverse=True, return_counts=True
    )
    x, y = np.median(places[cell.ravel() == counts.argmax()], axis=0)
    return float(x), float(y)


def drop_neighbours(table: Columns, document: Document, least_arcsec: float = 0) -> None:
    """For a cone search. Without the target's position, the object seen most often is taken."""
    if not table.has("ra", "dec") or not table.kept.any():
        return
    ra, dec = (table.numbers(table.use("position", key)) for key in ("ra", "dec"))
    radius = max(document.settings.match_arcsec, least_arcsec)
    near = is_near(ra, dec, document.position or (np.nan, np.nan), radius)
    if not near.any():
        near = is_near(ra, dec, busiest(ra[table.kept], dec[table.kept]), radius)
        if document.position is not None:
            table.notes.append(
                "no detection lies within match_arcsec of the target's position, "
                "so the object that was seen most often is taken"
            )
    table.drop(~near & np.isfinite(ra + dec), ANOTHER_OBJECT)


def keep_one_object(table: Columns, document: Document, *keys: str) -> None:
    """For a broker's table, in which one object may have several names."""
    key = table.use("source", *keys)
    if key is None or len(set(table.labels(key)[table.kept]) - {""}) < 2:
        return
    ra, dec = (table.numbers(table.use("position", name)) for name in ("ra", "dec"))
    centre = document.position or busiest(ra[table.kept], dec[table.kept])
    near = is_near(ra, dec, centre, document.settings.match_arcsec)
    _, names = table.categories(key)
    others = ~np.isin(names, names[near])
    if not near.any() or (document.position is None and (others & table.kept).any()):
        check_one_source(table, table.index(key))
    table.drop(others, ANOTHER_OBJECT)
