"""Several files as one target's bands."""

import logging
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path

import numpy as np

from ampel_blazar.core import InputError, LightCurve, merge_curves
from ampel_blazar.readers.files import DEFAULTS, read
from ampel_blazar.readers.reading import Reading
from ampel_blazar.readers.settings import ReadSettings
from ampel_blazar.readers.tables.text import Origin
from ampel_blazar.readers.tables.units import in_standard_unit

_log = logging.getLogger(__name__)
#: Files whose usual fluxes differ by more than this are not two stretches of one light curve.
_SAME_LEVEL = 30


@dataclass(frozen=True)
class Piece:
    """One file's part of a band, in the standard unit of its kind."""

    source: Origin
    curve: LightCurve
    energies: str = ""


def pieces_of(source: Origin, reading: Reading) -> list[Piece]:
    return [
        Piece(source, in_standard_unit(curve), reading.energies.get(curve.band, ""))
        for curve in reading.curves
    ]


def check_mergeable(first: Piece, other: Piece) -> None:
    """Refuse a piece that measures something else than the band's first."""
    if other.curve.unit != first.curve.unit:
        theirs, ours = (piece.curve.unit or "no stated unit" for piece in (first, other))
        cause = f"its values, in {ours}, cannot join those of {first.source}, in {theirs}"
        remedy = "set its unit, or give it a band of its own"
    elif first.energies and other.energies not in ("", first.energies):
        cause = (
            f"its energies ({other.energies}) are not those of {first.source} ({first.energies})"
        )
        remedy = "give it a band of its own"
    else:
        return
    raise InputError(
        f"{cause}; {remedy} (another feed, or BAND=FILE on the command line)",
        source=other.source,
        place=f"band {other.curve.band}",
    )


def read_bands(
    paths: Iterable[Origin], settings: ReadSettings = DEFAULTS
) -> tuple[LightCurve, ...]:
    """Read one target's files, and merge those of each band.

    Parameters
    ----------
    paths : iterable of str or path-like
        The files. ``"BAND=path"`` names a file's band. Where two files have the same time bin,
        the later file's point is used.
    settings : ReadSettings, optional
        How to read every file.

    Returns
    -------
    tuple of LightCurve
        The bands, in the order of their names. Photon fluxes are in cm⁻² s⁻¹, energy fluxes in
        erg cm⁻² s⁻¹ and flux densities in Jy, whichever files are given.
    """
    bands: dict[str, list[Piece]] = {}
    for argument in paths:
        band, path = split_argument(os.fspath(argument))
        reading = read(path, settings.model_copy(update={"band": band or settings.band}))
        if reading.counts is not None:
            raise InputError("holds on and off counts, not a light curve", source=path)
        if not reading.curves:
            _log.warning("%s holds no usable points.", path)
        for piece in pieces_of(path, reading):
            name = _band_of_anonymous(piece, bands) if reading.anonymous else piece.curve.band
            pieces = bands.setdefault(name, [])
            pieces.append(replace(piece, curve=replace(piece.curve, band=name)))
            check_mergeable(pieces[0], pieces[-1])
    return tuple(merge_curves([piece.curve for piece in bands[name]]) for name in sorted(bands))


def split_argument(argument: str) -> tuple[str | None, Path]:
    band, _, path = argument.partition("=")
    if band.strip() and path and os.sep not in band and not Path(argument).exists():
        return band, Path(os.path.expanduser(path))  # noqa: PTH111 (it never raises)
    return None, Path(argument)


def _band_of_anonymous(piece: Piece, bands: dict[str, list[Piece]]) -> str:
    """A file that names no band joins one that it continues, or else starts the next."""
    usual = piece.curve.band
    names = (usual if number == 1 else f"{usual}_{number}" for number in count(1))
    name = next(name for name in names if name not in bands or _continues(bands[name], piece))
    if name not in bands and name != usual:
        _log.warning(
            "%s names no band and does not continue %s, so it is the band %s. "
            "Keep the files in this order, or name them: BAND=FILE.",
            piece.source,
            bands[usual][0].source,
            name,
        )
    return name


def _continues(pieces: Sequence[Piece], piece: Piece) -> bool:
    known, new = merge_curves([piece.curve for piece in pieces]), piece.curve
    if known.unit != new.unit:
        return False
    levels = sorted(float(np.median(np.abs(curve.value))) for curve in (known, new))
    if levels[1] > _SAME_LEVEL * levels[0]:
        return False
    first, last = max(known.stop[0], new.stop[0]), min(known.stop[-1], new.stop[-1])
    ours, theirs = (curve[(curve.stop >= first) & (curve.stop <= last)] for curve in (known, new))
    if not len(ours) or not len(theirs):
        return True
    # Where two downloads of one light curve overlap, they mostly agree.
    _, here, there = np.intersect1d(ours.stop, theirs.stop, return_indices=True)
    gap = np.abs(ours.value[here] - theirs.value[there])
    agreeing = np.count_nonzero(gap <= 0.1 * ours.err_hi[here] + 1e-6 * np.abs(ours.value[here]))
    return bool(2 * agreeing >= min(len(ours), len(theirs)))
