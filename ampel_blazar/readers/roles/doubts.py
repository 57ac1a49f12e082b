"""Columns that have no role yet, and could change what the others mean."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ampel_blazar.core import Bools, Floats, InputError, Ints
from ampel_blazar.readers.reading import Points
from ampel_blazar.readers.roles.names import FILTER
from ampel_blazar.readers.roles.shared import Roles, named_as
from ampel_blazar.readers.tables.columns import LIMIT_MARKS, Columns
from ampel_blazar.readers.tables.labels import label_key
from ampel_blazar.readers.tables.times import read_times

_SOURCE = re.compile(
    r"(source|src|object|obj|target|blazar|agn|star)(name|id)?|name|oid|asassnid|designation|assoc"
)
_INSTRUMENT = re.compile(
    r"(instrument|instr?|telescope|tel|observatory|mission|survey|facility|experiment|detector)"
)
_ENERGY = re.compile(r"(energy|e)(min|max|lo|hi|low|high|ref)?([kmgt]ev)?|channel|chan|ch")
_SIGN = re.compile(r"(flux|diff)?sign|isdiffpos|is(negative|positive)")
_ZERO_POINT = re.compile(r"zp|zeropoint|zpsys|magsys(tem)?")
_DETECTED = re.compile(r"(is)?(detected|detection|det)(flag)?")
_QUALITY = re.compile(r"flag|flg|qual|^(qc|dq|qf|q)$|status|mask|warn|blend|veto|grade")
#: A flag whose name says no more than this is about the measurement itself.
_OF_THE_ROW = re.compile(
    r"(data|fit|phot|flux|mag|cat|obs|bit|is|code|[fqu]|flags?|flg|quality|qual|qc|dq|status|mask)+"
)
_TRUE_IF_GOOD = re.compile(r"(is|fit|data|quality)?(good|ok|valid|success|converged|usable|use)")
_TRUE_IF_BAD = re.compile(
    r"(is)?(bad|invalid|reject(ed)?|outlier|saturated|flagged|exclude)(flag)?"
)
_GOOD = {"", "good", "ok", "okay", "valid", "pass", "passed", "clean", "fine", "success"}
_BAD = {"bad", "poor", "invalid", "fail", "failed", "reject", "rejected", "saturated", "outlier"}
_ROWS_SAMPLED, _MOST_GROUPS = 2000, 20
#: Two instruments whose usual fluxes differ by more than this factor do not measure one thing.
_SAME_LEVEL = 10
_FIRST_MJD = 15_000


def _unused(table: Columns, roles: Roles) -> Iterator[tuple[int, str]]:
    """Each column without a role, and its name without punctuation."""
    for column, key in enumerate(table.keys):
        is_free = column not in table.roles and column not in roles.values()
        if key and is_free and table.cells[column].ndim == 1:
            yield column, key.replace("_", "")


def _labels(table: Columns, column: int) -> list[str]:
    """The different labels among the rows that are still kept."""
    labels, codes = table.categories(column)
    return [labels[code] for code in np.flatnonzero(np.bincount(codes[table.kept]))]


def _shown(table: Columns, column: int) -> str:
    labels = [label[:30] or "nothing" for label in _labels(table, column)]
    more = ", …" * (len(labels) > 8)
    return f"column {table.names[column]} holds {', '.join(labels[:8])}{more}"


def _remedy(table: Columns, column: int, example: str) -> str:
    name = table.names[column]
    return f"choose rows with select, as {name}={example}, or pass over the column with ignore"


def limit_marks(table: Columns, roles: Roles) -> Roles:
    """A column of any name that holds marks such as < and UL."""
    for column, _ in _unused(table, roles) if "upper_limit" not in roles else ():
        if table.cells[column].dtype != object or not table.is_flag(column):
            continue
        owner = re.sub("^l_|_(flag|lim|limit|ul)$", "", table.keys[column])
        is_anothers = owner != table.keys[column] and table.has(owner)
        if not is_anothers and LIMIT_MARKS & {label.lower() for label in _labels(table, column)}:
            return {"upper_limit": column}
    return {}


def check_rows(table: Columns, roles: Roles) -> None:
    """Drop the rows that a flag calls bad. Refuse several sources, signs and unknown flags."""
    for column, name in list(_unused(table, roles)):
        if _SOURCE.fullmatch(name):
            check_one_source(table, column, roles.get("band"))
        elif _SIGN.fullmatch(name):
            _check_sign(table, column)
        elif _ZERO_POINT.fullmatch(name):
            _check_zero_point(table, column, roles)
        elif (good := _TRUE_IF_GOOD.fullmatch(name)) or _TRUE_IF_BAD.fullmatch(name):
            if table.is_flag(column):
                is_stated = table.labels(table.use("quality", column)) != ""
                table.drop(is_stated & (table.flags(column) != bool(good)), "flagged as bad")
            else:
                _check_flag(table, column, roles, is_of_the_row=True)
        elif _QUALITY.search(table.keys[column]) or _flagged_column(table, column):
            is_of_the_row = bool(_OF_THE_ROW.fullmatch(name[:40]))
            _check_flag(table, column, roles, is_of_the_row=is_of_the_row)


def check_sources(table: Columns) -> None:
    """Refuse an archive's table into which several sources were joined."""
    for column, name in _unused(table, {}):
        if _SOURCE.fullmatch(name):
            check_one_source(table, column)


def _flagged_column(table: Columns, column: int) -> str | None:
    """VizieR's f_X, q_X and u_X are a flag, a quality and a doubt about X."""
    key = table.keys[column]
    return table.first(key[2:]) if key[:2] in ("f_", "q_", "u_") else None


def check_one_source(table: Columns, column: int, band: int | None = None) -> None:
    """Two sources, taken for one, would look like flares."""
    labels, codes = table.categories(column)
    folded = list(map(label_key, labels))
    names = np.array(folded, dtype=object)[codes]
    rows = table.kept & (names != "")
    if len(sources := set(names[rows])) < 2:
        return
    key = table.keys[column]
    if key == "name" and len(sources) == np.count_nonzero(rows) > 2:
        return  # Each row's own name, such as that of an image.
    if key == "source" and band is not None:
        bands = table.labels(band)[rows]
        if len(set(zip(bands, names[rows], strict=True))) == len(set(bands)):
            table.notes.append(
                f"{_shown(table, column)}, which are taken for where each band is from; "
                f"if they are different objects, {_remedy(table, column, labels[-1])}"
            )
            return
    remedy = _remedy(table, column, labels[codes[rows][0]])
    raise table.error(f"{_shown(table, column)}, which may be different sources; {remedy}")


def _check_sign(table: Columns, column: int) -> None:
    signs = set(_labels(table, column)) - {""}
    if not signs <= {"1", "+"} or (signs and "diff" in table.keys[column]):
        raise table.error(
            f"{_shown(table, column)}, so the values may be differences from a reference; "
            "give the total brightness, or pass over the column with ignore"
        )


def _check_zero_point(table: Columns, column: int, roles: Roles) -> None:
    """A zero point or a system that changes within a band would look like a flare."""
    rows, is_system = table.kept, "sys" in table.keys[column]
    bands = table.labels(roles.get("band"))[rows]
    if len(set(zip(bands, table.labels(column, str.lower)[rows], strict=True))) == len(set(bands)):
        return
    cause = f"{_shown(table, column)}, so one band's values may be on different scales"
    remedy = _remedy(table, column, _labels(table, column)[0])
    # In sncosmo's tables, each flux counts from its own row's zero point.
    if is_system or table.has("zpsys"):
        raise table.error(f"{cause}; {remedy}")
    if any(r.endswith("flux") and not table.unit(n) for r, n in roles.items()):
        table.notes.append(f"{cause}. They are read as they are; {remedy}")


def _check_flag(table: Columns, column: int, roles: Roles, *, is_of_the_row: bool) -> None:
    words = {label.lower() for label in _labels(table, column)}
    if words & _BAD:
        is_bad = np.isin(table.labels(table.use("quality", column), str.lower), list(_BAD))
        table.drop(is_bad, "flagged as bad")
    if len(words - _BAD) < 2 or words <= _GOOD | _BAD:
        return
    labels, codes = table.categories(column)
    commonest = labels[np.bincount(codes[table.kept]).argmax()]
    usual = next((label for label in labels if label.lower() in _GOOD | {"0"}), commonest)
    cause = f"{_shown(table, column)}, which may mark bad rows or limits"
    remedy = f"{_remedy(table, column, usual)}; if it marks limits, say so with columns"
    owner = _flagged_column(table, column)
    is_of_the_row |= owner is not None and table.index(owner) in roles.values()
    if not is_of_the_row or len(words) > _MOST_GROUPS:
        table.notes.append(f"{cause}. All rows are read; {remedy}")
    elif table.settings.bad_rows == "refuse":
        raise table.error(f"{cause}; {remedy}")
    else:
        table.use("quality", column)
        table.reject(codes != labels.index(usual), f"is not understood; {remedy}", column)


def with_non_detections(table: Columns, roles: Roles, points: Points) -> Points:
    """A row that is not detected is a limit, unless an error shows it to be a measurement."""
    for column, name in _unused(table, roles):
        if _DETECTED.fullmatch(name) and table.is_flag(column):
            missed: Bools = ~table.flags(column) & (table.labels(column) != "")
            table.use("upper_limit", column)
            if (missed & (points.error > 0) & table.kept).any():
                table.notes.append(
                    f"rows that column {table.names[column]} calls undetected are read as "
                    f"measurements where they have an error; {_remedy(table, column, '1')}"
                )
            limit = np.asarray(points.upper_limit) | (missed & ~(points.error > 0))
            return replace(points, upper_limit=limit)
    return points


def check_times(table: Columns, roles: Roles, points: Points) -> None:
    """A second column of times must tell the same time, to a day."""
    stop = points.start if points.stop is None else points.stop
    free, ranks = dict(_unused(table, roles)), named_as(table, "mjd")
    for rank in ranks:
        for column in (n for n in rank if n in free):
            rows = np.flatnonzero(table.kept)[:50]
            try:
                other = read_times(table.excerpt(rows), column)
            except InputError:
                continue
            if not ((other < points.start[rows] - 1.5) | (other > stop[rows] + 1.5)).any():
                continue
            used = roles.get("mjd", roles.get("mjd_start", column))
            cause = (
                f"{table.names[used]} and {table.names[column]} give different times; "
                f"say which is the measurement's with columns, such as mjd={used + 1}"
            )
            if used in rank:
                raise table.error(cause)
            table.notes.append(f"{cause}. {table.names[used]} is read")


def check_groups(table: Columns, roles: Roles, points: Points) -> None:
    """Look for a column that would split one band into several."""
    if not (unused := list(_unused(table, roles))):
        return
    rows = np.flatnonzero(table.kept & np.isfinite(points.value) & ~np.asarray(points.upper_limit))
    rows = rows[:: 1 + len(rows) // _ROWS_SAMPLED]
    has_bands = not isinstance(points.filter, str)
    if has_bands and len(rows):
        names, counts = np.unique(np.asarray(points.filter)[rows], return_counts=True)
        rows = rows[np.asarray(points.filter)[rows] == names[counts.argmax()]]
    sample = table.excerpt(rows)
    flux = 10 ** (-0.4 * points.value[rows]) if points.unit == "mag" else points.value[rows]
    for column, name in unused:
        labels, codes = sample.categories(column)
        if not 1 < len(labels) <= _MOST_GROUPS:
            continue
        groups = [codes == code for code in range(len(labels))]
        levels = [np.median(np.abs(flux[group])) for group in groups]
        is_instrument = bool(_INSTRUMENT.fullmatch(name)) and not has_bands
        are_filters = sample.cells[column].dtype == object and all(map(FILTER.fullmatch, labels))
        are_filters &= not has_bands and not {"y", "n"} >= set(map(str.lower, labels))
        is_energy = bool(_ENERGY.fullmatch(name)) and 2 * len(labels) <= len(rows)
        splits = _lie_apart(groups, points.start[rows], flux)
        cause = (
            f"{_shown(table, column)}, which may be different bands or sources; say so with "
            f"columns, as band={table.names[column]}, {_remedy(table, column, labels[0])}"
        )
        if (
            (is_instrument and max(levels) > _SAME_LEVEL * min(levels))
            or ((are_filters or is_energy) and splits)
        ):  # fmt: skip
            raise table.error(cause)
        if is_instrument or are_filters or is_energy or splits:
            table.notes.append(f"{cause}. They are read as one")


def check_revisions(table: Columns, replaced: Ints, replacing: Ints) -> None:
    """Counts for one time are a revision, unless another column sets the rows apart."""
    if 2 * len(replaced) < np.count_nonzero(table.kept) - 1 or not len(replaced):
        return
    for column, name in _unused(table, {}):
        labels, codes = table.categories(column)
        is_few = len(labels) <= _MOST_GROUPS and not re.search("vers|rev|pass|proc", name)
        if is_few and (codes[replaced] != codes[replacing[replaced]]).all():
            raise table.error(
                f"{_shown(table, column)} for one time, which may be different bins; say so with "
                f"columns, as bin={table.names[column]}, {_remedy(table, column, labels[0])}"
            )


def check_unnamed(table: Columns, points: Points) -> None:
    """Where rows have more numbers than the header has names, the names may have slipped."""
    last = len(table.names) - 1
    if last in table.roles or table.keys[last] != f"column_{last + 1}" or not len(table.peek(last)):
        return
    cause = "the rows have more numbers than the header has names"
    if (points.start[table.kept] < _FIRST_MJD).any() and not table.settings.columns:
        raise table.error(f"{cause}; mend the header, or say which is which with columns")
    table.notes.append(f"{cause}. The names are taken from the left")


def _lie_apart(groups: list[Bools], times: Floats, flux: Floats) -> bool:
    """Whether two groups of the same weeks have levels that never meet."""
    groups = [group for group in groups if np.count_nonzero(group) > 1]
    spans = [(times[g].min(), times[g].max(), flux[g].min(), flux[g].max()) for g in groups]
    return any(
        max(one[0], two[0]) < min(one[1], two[1])
        and two[2] - one[3] > max(one[3] - one[2], two[3] - two[2]) / 2
        for one in spans
        for two in spans
    )
