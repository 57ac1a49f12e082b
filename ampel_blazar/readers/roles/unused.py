"""The columns that have no role yet, and how a message speaks of one."""

from collections.abc import Iterator

import numpy as np

from ampel_blazar.readers.roles.shared import Roles
from ampel_blazar.readers.tables.columns import Columns

#: A column with more different labels than this is a measurement or a name, and no flag.
MOST_GROUPS = 20


def unused_columns(table: Columns, roles: Roles) -> Iterator[tuple[int, str]]:
    """Each column without a role, and its name without punctuation."""
    for column, key in enumerate(table.keys):
        is_free = column not in table.roles and column not in roles.values()
        if key and is_free and table.cells[column].ndim == 1:
            yield column, key.replace("_", "")


def kept_labels(table: Columns, column: int) -> list[str]:
    """The different labels among the rows that are still kept."""
    labels, codes = table.categories(column)
    return [labels[code] for code in np.flatnonzero(np.bincount(codes[table.kept]))]


def shown(table: Columns, column: int) -> str:
    labels = [label[:30] or "nothing" for label in kept_labels(table, column)]
    more = ", …" * (len(labels) > 8)
    return f"column {table.names[column]} holds {', '.join(labels[:8])}{more}"


def remedy_for(table: Columns, column: int, example: str) -> str:
    name = table.names[column]
    return f"choose rows with select, as {name}={example}, or pass over the column with ignore"
