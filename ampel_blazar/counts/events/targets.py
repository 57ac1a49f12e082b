"""Choosing targets from TeVCat and 2FHL, and sharing a budget of false alarms (section 6)."""

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from ampel_blazar.core import InputError
from ampel_blazar.counts.events.tables import Table, find, numbers, positions, words
from ampel_blazar.sky import separation

CATEGORIES = (
    "Mrk 421 and Mrk 501",
    "other TeVCat extragalactic",
    "nearby 2FHL extragalactic",
    "other 2FHL extragalactic and unknown",
)
_MARKARIANS = (166.114, 38.209), (253.468, 39.760)
_NEARBY_REDSHIFT = 0.3
#: Catalogues place a point source within 0.1° of each other, and an extended one within this.
_SAME_SOURCE = 0.3
#: In the words of 2FHL, its successors and TeVCat.
_EXTRAGALACTIC = re.compile(
    r"bll|bcu|fsrq|rdg|agn|gal$|galclu|sbg|sey|nlsy1|ssrq|css|"
    r"bl lac|[hil]bl|blazar|fr ?i|starburst",
    re.IGNORECASE,
)
_UNKNOWN = "", "unk"
# With no class to go by, a source this far from the Galactic plane is taken for a galaxy,
# unless it is one of the remnants in the Large Magellanic Cloud.
_HIGH_LATITUDE, _GALACTIC_POLE = 15, (192.859, 27.128)
_CLOUD_RADIUS, _CLOUD = 5, (80.894, -69.756)


@dataclass(frozen=True)
class CatalogueRow:
    """A row of a catalogue."""

    name: str
    ra: float
    dec: float
    kind: str
    redshift: float | None


@dataclass(frozen=True)
class ChosenTarget:
    source: CatalogueRow
    category: str
    false_alarms_per_year: float


def catalogue(table: Table) -> list[CatalogueRow]:
    """The sources of a catalogue, each under its counterpart's name if it has one."""
    ra, dec = positions(table)
    names = words(table, "source_name", "name", "canonical_name")
    if find(table, "assoc"):
        names = np.where(words(table, "assoc") == "", names, words(table, "assoc"))
    if (names == "").any():
        raise InputError("the source has no name", place=f"row {(names == '').argmax() + 1}")
    kind = find(table, "class", "type", "source_type")
    kinds = words(table, kind) if kind else np.full(len(ra), "")
    redshifts = numbers(table, "redshift") if find(table, "redshift") else np.zeros(len(ra))
    # 2FHL writes an unknown redshift as 0 or as NaN.
    known = [z if z > 0 else None for z in redshifts.tolist()]
    return list(map(CatalogueRow, names.tolist(), ra.tolist(), dec.tolist(), kinds.tolist(), known))


def choose_targets(
    tevcat: list[CatalogueRow],
    fhl: list[CatalogueRow],
    *,
    latitude: float,
    max_zenith: float,
    budget: float,
) -> list[ChosenTarget]:
    """The targets that culminate within `max_zenith`, by category.

    Each category that has any gets an equal part of `budget`, in false alarms a year.
    """
    ranked = [
        (0 if any(_angle(source, *at) < _SAME_SOURCE for at in _MARKARIANS) else 1, source)
        for source in (_with_counterpart(source, tevcat, fhl) for source in tevcat)
        if _is_extragalactic(source)
    ]
    for source in fhl:
        identified = bool(_EXTRAGALACTIC.match(source.kind))
        if (identified or source.kind.lower() in _UNKNOWN) and not _nearest(source, tevcat):
            nearby = identified and (source.redshift or np.inf) < _NEARBY_REDSHIFT
            ranked.append((2 if nearby else 3, source))
    visible = [pair for pair in ranked if abs(pair[1].dec - latitude) <= max_zenith]
    sizes, uses = Counter(rank for rank, _ in visible), Counter[str]()
    chosen = []
    for rank, source in sorted(visible, key=lambda pair: (pair[0], pair[1].ra)):
        uses[source.name] += 1
        if uses[source.name] > 1:
            source = replace(source, name=f"{source.name} ({uses[source.name]})")
        chosen.append(ChosenTarget(source, CATEGORIES[rank], budget / len(sizes) / sizes[rank]))
    return chosen


def paper_gamma(per_year: float) -> float:
    """Gamma on HAWC's curve: a power law through 1.2e-7 at 1 a year and 5.5e-10 at 1 a century."""
    return float(1.2e-7 * (5.5e-10 / 1.2e-7) ** (-np.log10(per_year) / 2))


def _with_counterpart(
    source: CatalogueRow, tevcat: list[CatalogueRow], fhl: list[CatalogueRow]
) -> CatalogueRow:
    """A TeVCat source, with the class and redshift that it lacks taken from 2FHL."""
    twin = _nearest(source, fhl)
    if twin is None:
        return source
    redshift = twin.redshift if _nearest(twin, tevcat) is source else None
    return replace(source, kind=source.kind or twin.kind, redshift=source.redshift or redshift)


def _is_extragalactic(source: CatalogueRow) -> bool:
    if source.kind.lower() not in _UNKNOWN:
        return bool(_EXTRAGALACTIC.match(source.kind))
    off_plane = abs(90 - _angle(source, *_GALACTIC_POLE)) > _HIGH_LATITUDE
    return off_plane and _angle(source, *_CLOUD) > _CLOUD_RADIUS


def _nearest(source: CatalogueRow, others: list[CatalogueRow]) -> CatalogueRow | None:
    close = [other for other in others if _angle(source, other.ra, other.dec) < _SAME_SOURCE]
    return min(close, key=lambda other: _angle(source, other.ra, other.dec), default=None)


def _angle(source: CatalogueRow, ra: float, dec: float) -> float:
    return separation(source.ra, source.dec, ra, dec)
