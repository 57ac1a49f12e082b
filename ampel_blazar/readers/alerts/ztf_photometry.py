"""From ZTF's differences to total magnitudes, for every form in which they come."""

import numpy as np

from ampel_blazar.core import Bools, Floats
from ampel_blazar.readers.tables.columns import Columns

#: In arcseconds. A source in the reference image this near is the target itself.
_SAME_SOURCE = 1.5
#: In arcseconds. The centre of a faint difference can stray this far from its source.
_STRAY = 3.0

#: The least real-bogus score, and the most of each other field. The strict cuts are those of
#: ZTF's own advice on filtering. They are made to find new transients, and lose two thirds of a
#: known variable source's points.
_SUBTRACTIONS = {
    "standard": {"rb": 0.3, "nbad": 0, "fwhm": 7, "elong": 2, "magdiff": 0.75},
    "strict": {"rb": 0.65, "nbad": 0, "fwhm": 5, "elong": 1.2, "magdiff": 0.1},
}
#: The most of each field of forced photometry. From bit 25 on, infobitssci means cloud.
_IMAGES = {
    "standard": {"infobitssci": 2**25 - 1, "scisigpix": 25, "sciinpseeing": 5},
    "strict": {"infobitssci": 0, "scisigpix": 25, "sciinpseeing": 5},
}


def drop_bad_subtractions(table: Columns) -> None:
    """Apply each cut whose field the table has. ZTF writes -999 for a value that it lacks."""
    for key, limit in _SUBTRACTIONS.get(table.settings.quality_cuts, {}).items():
        values = table.numbers(table.use("quality", key, "drb" if key == "rb" else None))
        fails = values < limit if key == "rb" else np.abs(values) > limit
        table.drop(fails & (values != -999), "bad subtraction")


def drop_bad_images(table: Columns) -> None:
    for key, limit in _IMAGES.get(table.settings.quality_cuts, {}).items():
        table.drop(table.numbers(table.use("quality", key)) > limit, "bad image")


def has_reference(table: Columns, reference: Floats, distance: Floats) -> Bools:
    """Which rows' nearest source in the reference image is the target. Unclear rows are dropped.

    The distance is measured from each difference's own centre, so it scatters from night to night.
    A reference source, known by its magnitude, is therefore the target in all rows or in none.
    """
    is_listed = reference > 0
    is_near = is_listed & ~(np.abs(distance) > _SAME_SOURCE)
    source = np.round(reference, 3)
    is_target = np.isin(source, source[is_near])
    # A difference is the total only where nothing shows the object in a reference image.
    may_be_there = is_near.any() | (is_listed & (np.abs(distance) <= _STRAY))
    table.drop(~is_target & may_be_there, "reference unclear")
    return is_target


def total_magnitudes(
    table: Columns, change: Floats, noise: Floats, reference: Floats, reference_error: Floats
) -> tuple[Floats, Floats]:
    """Add each difference to its reference, and their errors in quadrature.

    `change` is a flux, with 1 at magnitude 0, and `noise` is that flux times its error in
    magnitudes. `reference` and its error are magnitudes, and an infinite one has no flux.
    """
    steady = 10 ** (-0.4 * reference)
    total = steady + change
    table.drop(~(total > 0), "total flux is not positive")
    wobble = steady * np.where(reference_error > 0, reference_error, 0)
    return -2.5 * np.log10(total), np.hypot(noise, wobble) / total
