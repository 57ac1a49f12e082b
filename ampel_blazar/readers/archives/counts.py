"""Plain tables of on and off counts, with one row for each observation and bin."""

from dataclasses import replace

import numpy as np

from ampel_blazar.core import Counts, sorted_bins
from ampel_blazar.readers.document import Document, Format
from ampel_blazar.readers.reading import Reading, account_of
from ampel_blazar.readers.roles import doubts
from ampel_blazar.readers.roles.groups import check_revisions
from ampel_blazar.readers.roles.points import read_bins
from ampel_blazar.readers.roles.series import find_series
from ampel_blazar.readers.roles.shared import find_roles, lacks
from ampel_blazar.readers.settings import Role
from ampel_blazar.readers.tables.columns import OVERFULL
from ampel_blazar.readers.tables.delimited import MAX_CELLS
from ampel_blazar.readers.tables.labels import folded_categories
from ampel_blazar.readers.tables.times import MJD_RANGE

_COUNT_ROLES: tuple[Role, ...] = ("n_on", "n_off", "alpha")


def _holds_counts(document: Document) -> bool:
    table = document.table
    roles = find_roles(table)
    present = sum(role in roles for role in _COUNT_ROLES)
    is_curve = {"flux", "mag"} & set(document.settings.columns)
    return not is_curve and (present == 3 or (present == 2 and not find_series(table, roles)))


def _read_counts(document: Document) -> Reading:
    table = document.table
    roles = find_roles(table)
    for role in _COUNT_ROLES:
        if role not in roles:
            raise lacks(table, role, role)
    table.reject(table.overfull, OVERFULL)
    doubts.check_rows(table, {role: n for role, n in roles.items() if role != "band"})
    start, stop = read_bins(table, roles)
    table.reject(~(np.maximum(np.abs(start), np.abs(stop)) <= MJD_RANGE), "a time is missing")
    table.reject(stop < start, "the observation stops before it starts")
    n_on, n_off, alpha = values = [
        table.numbers(table.need(role, roles[role])) for role in _COUNT_ROLES
    ]
    for role, cells in zip(_COUNT_ROLES, values, strict=True):
        table.reject(~(cells < 1e15), "is missing or not finite", roles[role])
        table.reject(cells < 0, "is negative", roles[role])
    table.reject((alpha == 0) & (n_on + n_off > 0), "is not positive", roles["alpha"])
    labels, codes = ["0"], np.zeros(len(table), dtype=np.int64)
    if "bin" in roles:
        labels, codes = folded_categories(table, table.need("bin", roles["bin"]))
        labels = ["0"] if labels == [""] and len(np.unique(stop)) == len(stop) else labels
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
    if (replaced := holds != np.arange(len(table))).any():
        same = np.logical_and.reduce([cells == cells[holds] for cells in (start, *values)])
        check_revisions(table, np.flatnonzero(replaced & ~same), holds)
        table.drop(replaced & same, "repeated row")
        table.drop(replaced, "revised by a later row")
    grids = (np.where(last >= 0, cells[last], 0.0) for cells in values)
    counts = Counts.of(start[last.max(axis=1)], stops, *grids, bins=bins)
    return replace(account_of(table), counts=counts)


COUNTS = Format("counts", _holds_counts, _read_counts)
