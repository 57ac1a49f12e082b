"""The settings `select` and `ignore`."""

from contextlib import suppress

import numpy as np

from ampel_blazar.readers.tables.columns import Columns
from ampel_blazar.readers.tables.labels import label_key


def narrowed(table: Columns) -> Columns:
    """Drop the rows that were not selected, and hide the columns that are to be ignored."""
    if not table.names:
        return table
    for name, wanted in table.settings.select.items():
        column = table.need("selection", table.chosen(name))
        labels, codes = table.categories(column)
        forms = set(map(_plain, wanted))
        is_wanted = np.array([_plain(label) in forms for label in labels], dtype=bool)
        if labels and not is_wanted.any():
            table.notes.append(
                f"no row has {name} {' or '.join(map(str, wanted))}; "
                f"there is {', '.join(label[:30] for label in labels[:8])}"
            )
        table.drop(~is_wanted[codes], "not selected")
    for column in [table.chosen(name) for name in table.settings.ignore]:
        table.roles[column], table.keys[column] = "ignored", ""
    return table


def _plain(label: str | float) -> str | float:
    """Mrk 421 is MRK421 and 1 is 1.0, but the filter R is not r."""
    with suppress(ValueError):
        return float({"true": 1, "false": 0}.get(str(label).lower(), label))
    return label_key(str(label))
