"""What a plain table's columns mean, by the names that people give them."""

import re

from ampel_blazar.core import InputError
from ampel_blazar.readers.settings import Role
from ampel_blazar.readers.tables.columns import Columns, Key, key_of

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
    "mjd_start": (f"{_TIME}(start|min|begin)|start{_TIME}?|timebinstart",),
    "mjd_stop": (f"{_TIME}(stop|max|end)|(stop|end){_TIME}?|timebinend",),
    "flux": ("flux", "(photon|energy|e)flux|fluxdensity|flux[mu]?jy", "(count)?rate", _FLUX),
    "flux_err": (
        f"flux{_ERROR}",
        f"(photon|energy|e)?{_FLUX}{_ERROR}([mu]?jy)?|({_ERROR}|d){_FLUX}",
        f"flux[mu]?jy{_ERROR}|{_ERROR}([mu]?jy)?",
    ),
    "flux_err_lo": (f"{_FLUX}?{_ERROR}(lo|low|lower|n|neg|minus|down)",),
    "flux_err_hi": (f"{_FLUX}?{_ERROR}(hi|high|upper|p|pos|plus|up)",),
    "flux_ul": ("flux(ul|upperlimit)",),
    "mag": ("mag", _MAG, "([ubvrigzjhk]|average|mean)mag|mag[ubvrigzjhk]"),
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
Roles = dict[Role, Key]


def find_roles(table: Columns) -> Roles:
    """Which column plays each role: as the user says, or else by its name."""
    chosen = table.settings.columns
    roles = chosen_roles(table)
    free = {n: key.replace("_", "") for n, key in enumerate(table.keys) if n not in roles.values()}
    for role, patterns in _NAMES.items():
        for pattern in () if role in chosen else patterns:
            if found := [n for n, name in free.items() if re.fullmatch(pattern, name)]:
                if [table.names[n] for n in found].count(table.names[found[0]]) > 1:
                    cause = f"two columns are named {table.names[found[0]]}"
                    raise table.error(f"{cause}; say which is {role} with columns, by number")
                roles[role] = found[0]
                break
    return roles


def chosen_roles(table: Columns) -> Roles:
    """The roles that the settings give."""
    chosen = table.settings.columns
    return {role: _chosen(table, name) for role, name in chosen.items() if name != "none"}


def _chosen(table: Columns, name: str | int) -> int:
    if name in table.names:
        return list(table.names).index(str(name))
    if re.fullmatch(r"\d{1,6}", str(name), re.ASCII):
        return table.index(int(name) - 1)
    return table.index(key_of(str(name)))


def is_unnamed(table: Columns) -> bool:
    """Whether a table has no header, but at most a title."""
    return not table.has_header and "mjd" not in find_roles(table)


def lacks(table: Columns, what: str, role: str) -> InputError:
    found = (
        f"the columns are {table.listing}"
        if table.keys[:1] != ["column_1"] or table.has_header
        else "there is no header"
    )
    return table.error(
        f"no column is named as {what} ({found}); "
        f"set format, or say which it is with columns, such as {role}=2"
    )
