"""Plain tables of fluxes, magnitudes or counts, under the names that people give their columns."""

import re
from dataclasses import replace

import numpy as np

from ampel_blazar._measurements import Counts
from ampel_blazar._merging import sorted_bins
from ampel_blazar._types import Floats
from ampel_blazar.readers._columns import Columns, Key, key_of
from ampel_blazar.readers._delimited import MAX_CELLS
from ampel_blazar.readers._document import Document, Format
from ampel_blazar.readers._reading import Points, Reading, assemble
from ampel_blazar.readers._settings import Role
from ampel_blazar.readers._times import read_times
from ampel_blazar.readers._units import factor, parse_unit

_TIME = "(mjd|jd|time|t|date|met|utc)"
_ERROR = "(err|error|errors|unc|uncertainty|sigma|sig|e)"
_FLUX = "(flux|fluxdensity|rate|countrate|value|intensity|f|y|x)"
_MAG = "(mag|magnitude|magpsf|m)"
#: Patterns for each role's name, without punctuation. An earlier pattern wins.
_NAMES: dict[Role, tuple[str, ...]] = {
    "mjd": (
        "mjd",
        r"mjd(obs|mid|utc|\d+)|(time|obs|mid|t)mjd|modifiedjuliandate",
        r"jd\d*|juliandate|julianday",
        r"([hb]m?jd|m[hb]jd)(tdb|utc|\d*)",
        "time|t|tmid|met|unix(time)?|timestamp|datetime|isot?|(time)?utc",
        "(obs)?date(obs|utc)?|epoch",
    ),
    "mjd_start": (f"{_TIME}(start|min|begin)|start{_TIME}?",),
    "mjd_stop": (f"{_TIME}(stop|max|end)|(stop|end){_TIME}?",),
    "flux": ("flux", "(photon|energy|e)flux|fluxdensity|flux[mu]?jy", "(count)?rate", _FLUX),
    "flux_err": (
        f"flux{_ERROR}",
        f"(photon|energy|e)?{_FLUX}{_ERROR}([mu]?jy)?|({_ERROR}|d){_FLUX}",
        _ERROR,
    ),
    "flux_err_lo": (f"{_FLUX}?{_ERROR}(lo|low|lower|n|neg|minus|down)",),
    "flux_err_hi": (f"{_FLUX}?{_ERROR}(hi|high|upper|p|pos|plus|up)",),
    "flux_ul": ("flux(ul|upperlimit)",),
    "mag": ("mag", _MAG, "[ubvrigzjhk]mag|mag[ubvrigzjhk]"),
    "mag_err": (
        f"mag{_ERROR}",
        f"[ubvrigzjhk]?{_MAG}{_ERROR}|({_ERROR}|d)[ubvrigzjhk]?{_MAG}|sigmapsf",
        _ERROR,
    ),
    "band": ("band", "filter|filt|passband|filtercode"),
    "upper_limit": ("upperlimit", "is(ul|upperlimit|limit)|ul|uplim|ulflag"),
    "n_on": ("non", "on(counts)?|counts"),
    "n_off": ("noff", "off(counts)?|countsoff"),
    "alpha": ("alpha",),
    "bin": ("bin", "(analysis|energy)bin"),
}
_COUNT_ROLES: tuple[Role, ...] = ("n_on", "n_off", "alpha")
_Roles = dict[Role, Key]


def find_roles(table: Columns) -> _Roles:
    """Which column plays each role: as the user says, or else by its name."""
    roles: _Roles = {role: _chosen(table, name) for role, name in table.settings.columns.items()}
    free = {n: key.replace("_", "") for n, key in enumerate(table.keys) if n not in roles.values()}
    for role, patterns in _NAMES.items():
        for pattern in () if role in roles else patterns:
            if found := [n for n, name in free.items() if re.fullmatch(pattern, name)]:
                if [table.names[n] for n in found].count(table.names[found[0]]) > 1:
                    cause = f"two columns are named {table.names[found[0]]}"
                    raise table.error(f"{cause}; say which is {role} with columns, by number")
                roles[role] = found[0]
                break
    return roles


def _chosen(table: Columns, name: str | int) -> int:
    if name in table.names:
        return list(table.names).index(str(name))
    if re.fullmatch(r"\d{1,6}", str(name), re.ASCII):
        return table.index(int(name) - 1)
    return table.index(key_of(str(name)))


def read_bins(table: Columns, roles: _Roles) -> tuple[Floats, Floats]:
    """The start and stop of each row. They are equal for an instant."""
    chosen = table.settings.columns
    if "mjd_start" in roles and "mjd_stop" in roles and ("mjd" not in chosen):
        start, stop = read_times(table, roles["mjd_start"]), read_times(table, roles["mjd_stop"])
        if "mjd" not in roles or not np.isnan(start + stop).any():
            return start, stop
        centre = read_times(table, roles["mjd"])
        start, stop = np.where(np.isnan(start + stop), centre, [start, stop])
        return start, stop
    key = roles.get("mjd", roles.get("mjd_start", roles.get("mjd_stop")))
    if key is None:
        raise _lacks(table, "a time", "mjd")
    centre = read_times(table, key)
    if width := table.first("time_bin", "timedel", "bin_width"):
        unit = table.unit(width) or table.unit(key)
        half = np.nan_to_num(table.numbers(width)) * (factor(unit, "d") or 1) / 2
        return centre - half, centre + half
    return centre, centre


def read_points(table: Columns, roles: _Roles) -> Points:
    """The fluxes of a table, or else its magnitudes."""
    chosen = table.settings.columns
    vague = "flux" in roles and len(table.keys[table.index(roles["flux"])]) == 1
    in_mag = "flux" not in chosen and ("mag" in chosen or vague or "flux" not in roles)
    in_mag = in_mag and "mag" in roles
    key = roles["mag"] if in_mag else roles.get("flux", roles.get("flux_ul"))
    if key is None:
        raise _lacks(table, "a flux or a magnitude", "flux")
    start, stop = read_bins(table, roles)
    value, limit = table.numbers_or_limits(key)
    flagged = roles.get("upper_limit")
    limit = limit | table.flags(flagged)
    declared = table.unit(key)
    is_unit = table.index(key) in table.units or parse_unit(declared) or "crab" in declared.lower()
    unit = "mag" if in_mag else declared if is_unit else ""

    def numbers(role: Role) -> Floats:
        other = roles.get(role)
        scale = None if other is None or not parse_unit(unit) else factor(table.unit(other), unit)
        return table.numbers(other) * (scale or 1)

    error = numbers("mag_err" if in_mag else "flux_err")
    below, above = error, error
    if not in_mag and {"flux_err_lo", "flux_err_hi", "flux_ul"} & set(roles):
        below, above = (
            np.where(np.isnan(side), error, np.abs(side))
            for side in (numbers("flux_err_lo"), numbers("flux_err_hi"))
        )
        bound = numbers("flux_ul")
        # Without a flag, a limit stands only where there is no measurement beside it.
        unmeasured = np.isnan(value) | (~(above > 0) & (flagged is None)) | ("flux" not in roles)
        limit = limit | (unmeasured & np.isfinite(bound))
        value = np.where(limit & np.isfinite(bound), bound, value)
    return Points(start, value, below, table.settings.unit or unit, stop, above, limit)


def _lacks(table: Columns, what: str, role: str) -> Exception:
    found = f"the columns are {table.listing}" if table.has_header else "there is no header"
    return table.error(
        f"no column is named as {what} ({found}); "
        f"set format, or say which it is with columns, such as {role}=2"
    )


def _read_table(document: Document) -> Reading:
    table = document.table
    roles = find_roles(table)
    points = read_points(table, roles)
    default = "optical" if points.unit == "mag" else "flux"
    if "band" not in roles:
        return replace(assemble(table, default, points), anonymous=True)
    bands = table.labels(roles["band"], lambda label: label or default)
    return assemble(table, "", replace(points, filter=bands))


def _holds_counts(document: Document) -> bool:
    roles = find_roles(document.table)
    present = sum(role in roles for role in _COUNT_ROLES)
    is_curve = {"flux", "mag"} & set(document.settings.columns)
    return not is_curve and (present == 3 or (present == 2 and not {"flux", "mag"} & set(roles)))


def _read_counts(document: Document) -> Reading:
    table = document.table
    roles = find_roles(table)
    for role in _COUNT_ROLES:
        if role not in roles:
            raise _lacks(table, role, role)
    table.reject(table.overfull, "has more cells than the header (a decimal comma needs quotes)")
    start, stop = read_bins(table, roles)
    table.reject(np.isnan(start + stop), "a time is missing")
    table.reject(stop < start, "the observation stops before it starts")
    n_on, n_off, alpha = values = [table.numbers(roles[role]) for role in _COUNT_ROLES]
    for role, column in zip(_COUNT_ROLES, values, strict=True):
        table.reject(~(column < 1e15), "is missing or not finite", roles[role])
        table.reject(column < 0, "is negative", roles[role])
    table.reject((alpha == 0) & (n_on + n_off > 0), "is not positive", roles["alpha"])
    labels, codes = ["0"], np.zeros(len(table), dtype=np.int64)
    if "bin" in roles:
        labels, codes = table.categories(roles["bin"])
        table.reject(np.array([not label for label in labels], bool)[codes], "the bin is missing")

    rows = np.flatnonzero(table.kept)
    bins = sorted_bins(labels[code] for code in np.unique(codes[rows])) or ("0",)
    stops, observation = np.unique(stop[rows], return_inverse=True)
    if len(stops) * len(bins) > MAX_CELLS:
        raise table.error(f"{len(bins):,} bins are too many; is the bin column right?")
    position = {name: number for number, name in enumerate(bins)}
    of_bin = np.array([position.get(label, 0) for label in labels], dtype=np.int64)[codes[rows]]
    last = np.full((len(stops), len(bins)), -1)
    np.maximum.at(last, (observation, of_bin), rows)
    holds = np.arange(len(table))
    holds[rows] = last[observation, of_bin]
    same = np.logical_and.reduce([cells == cells[holds] for cells in (start, *values)])
    replaced = holds != np.arange(len(table))
    table.drop(replaced & same, "repeated row")
    table.drop(replaced, "revised by a later row")
    grids = (np.where(last >= 0, cells[last], 0.0) for cells in values)
    counts = Counts.of(start[last.max(axis=1)], stops, *grids, bins=bins)
    return Reading(counts=counts, dropped=dict(table.dropped), rejected=(*table.rejected,))


COUNTS = Format("counts", _holds_counts, _read_counts)
TABLE = Format("table", lambda document: True, _read_table)
