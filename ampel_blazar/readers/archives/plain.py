"""Plain tables of fluxes or magnitudes."""

from dataclasses import replace

import numpy as np

from ampel_blazar.core import Floats
from ampel_blazar.readers.document import Document, Format
from ampel_blazar.readers.reading import MAX_BANDS, Points, Reading, assemble
from ampel_blazar.readers.settings import Role
from ampel_blazar.readers.tables.columns import Columns
from ampel_blazar.readers.tables.roles import Roles, find_roles, lacks
from ampel_blazar.readers.tables.times import read_times, with_clock
from ampel_blazar.readers.tables.units import factor, is_brightness, parse_unit, spell_unit

#: As in gammapy.
_DETECTION_SIGMAS = 2
_FLUX_ERRORS = {"flux_err", "flux_err_lo", "flux_err_hi", "flux_ul"}


def read_bins(table: Columns, roles: Roles) -> tuple[Floats, Floats]:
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
        raise lacks(table, "a time", "mjd")
    centre = read_times(table, with_clock(table, key))
    length = table.first("time_bin", "time_bin_size", "timedel", "bin_width", "time_err", "mjd_err")
    if length is None:
        return centre, centre
    days = np.nan_to_num(table.numbers(length)) * (factor(table.unit(length), "d") or 1)
    days *= 2 if length.endswith("_err") else 1
    start = centre - days * (0.5 if "mjd" in roles else 0 if "mjd_start" in roles else 1)
    return start, start + days


def _gives_magnitudes(table: Columns, roles: Roles) -> bool:
    """A table with both gives its fluxes, unless they lack errors or are named like `x`."""
    chosen = table.settings.columns
    if "mag" not in roles or "flux" in chosen:
        return False
    if "mag" in chosen or "flux" not in roles:
        return True
    lacks_errors = "mag_err" in roles and not _FLUX_ERRORS & {*roles, *chosen}
    return lacks_errors or len(table.keys[table.index(roles["flux"])]) == 1


def read_points(table: Columns, roles: Roles) -> Points:
    """The fluxes of a table, or else its magnitudes."""
    in_mag = _gives_magnitudes(table, roles)
    key = roles["mag"] if in_mag else roles.get("flux", roles.get("flux_ul"))
    if key is None:
        raise lacks(table, "a flux or a magnitude", "flux")
    start, stop = read_bins(table, roles)
    value, limit = table.numbers_or_limits(key)
    flagged = roles.get("upper_limit")
    limit = limit | table.flags(flagged)
    declared = table.unit(key)
    is_unit = table.index(key) in table.units or parse_unit(declared) or "crab" in declared.lower()
    unit = "mag" if in_mag else declared if is_unit else ""

    def numbers(role: Role) -> Floats:
        other = roles.get(role)
        if other is not None and not in_mag and table.unit(other) == "%" != declared:
            return table.numbers(other) * np.abs(value) / 100
        scale = None if other is None else factor(table.unit(other), unit)
        return table.numbers(other) * (scale or 1)

    error = numbers("mag_err" if in_mag else "flux_err")
    below, above = error, error
    if not in_mag and {"flux_err_lo", "flux_err_hi", "flux_ul"} & set(roles):
        below, above = (
            np.where(np.isnan(side), error, np.abs(side))
            for side in (numbers("flux_err_lo"), numbers("flux_err_hi"))
        )
        bound = numbers("flux_ul")
        # Without a flag, a limit stands unless a significant measurement is beside it.
        significant = (above > 0) & (value >= _DETECTION_SIGMAS * below)
        unmeasured = np.isnan(value) | (~significant & (flagged is None)) | ("flux" not in roles)
        limit = limit | (unmeasured & np.isfinite(bound))
        value = np.where(limit & np.isfinite(bound), bound, value)
    return Points(start, value, below, table.settings.unit or unit, stop, above, limit)


def _check_has_errors(table: Columns, roles: Roles) -> None:
    """Errors under an unknown name would otherwise be lost without a word."""
    chosen = table.settings.columns
    role = "mag_err" if _gives_magnitudes(table, roles) else "flux_err"
    errors = {role} if role == "mag_err" else _FLUX_ERRORS
    are_waived = "none" in (chosen.get("flux_err"), chosen.get("mag_err"))
    if not (errors & set(roles) or are_waived):
        raise table.error(
            f"no column is named {role} (the columns are {table.listing}); "
            f"say which it is with columns, such as {role}=3, or {role}=none if there is none"
        )


def _read_table(document: Document) -> Reading:
    table = document.table
    if not len(table) and not table.names:
        return Reading()
    roles = find_roles(table)
    points = read_points(table, roles)
    _check_has_errors(table, roles)
    default = "optical" if points.unit == "mag" else "flux"
    bands = table.labels(roles["band"], lambda label: label or default) if "band" in roles else ""
    series = [replace(points, filter=bands)]
    if "band" in roles and "mag" in roles and points.unit != "mag" and not table.settings.columns:
        series = _split_by_kind(table, roles, series[0])
    elif {"flux_err", "mag_err"} & set(roles):
        # A row that stops before its error may have been cut in the middle of its value.
        is_bare = np.isnan(points.error) & ~np.asarray(points.upper_limit)
        table.drop(table.short & is_bare, "incomplete row")
    if not points.unit and (units := table.first("unit", "units", "flux_unit")):
        series[:1] = _split_by_unit(table, roles, series[0], units)
    reading = assemble(table, "" if "band" in roles else default, *series)
    return replace(reading, anonymous="band" not in roles)


def _split_by_kind(table: Columns, roles: Roles, fluxes: Points) -> list[Points]:
    """Some bands may give fluxes and others magnitudes. A band's first value says which."""
    others: Roles = {role: key for role, key in roles.items() if not role.startswith("flux")}
    magnitudes = replace(read_points(table, others), filter=fluxes.filter)
    _, band = table.categories(roles["band"])
    filled = np.flatnonzero(np.isfinite(fluxes.value) | np.isfinite(magnitudes.value))
    first = filled[np.unique(band[filled], return_index=True)[1]]
    in_mag = np.isin(band, band[first[np.isnan(fluxes.value[first])]])
    return [replace(fluxes, rows=~in_mag), replace(magnitudes, rows=in_mag)]


def _split_by_unit(table: Columns, roles: Roles, points: Points, key: str) -> list[Points]:
    """Where each row states its unit, a band is converted to that of its first value."""
    labels, unit = table.categories(key)
    # A telescope has units too.
    if len(labels) > MAX_BANDS or not any(map(is_brightness, labels)):
        return [points]
    names = list(map(spell_unit, labels))
    band = table.categories(roles["band"])[1] if "band" in roles else np.zeros_like(unit)
    rows = np.ones(len(table), dtype=bool) if points.rows is None else points.rows
    filled = np.flatnonzero(rows & np.isfinite(points.value))
    first = filled[np.unique(band[filled], return_index=True)[1]]
    of_band = np.zeros_like(unit)
    of_band[band[first]] = unit[first]
    wanted, scale = of_band[band], np.ones(len(table))
    for given, to in np.unique([unit[filled], wanted[filled]], axis=1).T:
        if names[given] != names[to]:
            scale[(unit == given) & (wanted == to)] = factor(names[given], names[to]) or np.nan
    table.reject(np.isnan(scale), "cannot be converted to the unit of its band's first row", key)
    above = None if points.err_hi is None else points.err_hi * scale
    scaled = replace(points, value=points.value * scale, error=points.error * scale, err_hi=above)
    return [replace(scaled, unit=names[n], rows=rows & (wanted == n)) for n in np.unique(wanted)]


TABLE = Format("table", lambda document: True, _read_table)
