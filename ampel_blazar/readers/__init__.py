"""Light curves and counts, read as the archives serve them. See docs/formats.md."""

from ampel_blazar.readers._bands import read_bands
from ampel_blazar.readers._document import Document, Format
from ampel_blazar.readers._read import read, read_counts, read_table
from ampel_blazar.readers._reading import Reading
from ampel_blazar.readers._settings import ReadSettings

__all__ = [
    "Document",
    "Format",
    "ReadSettings",
    "Reading",
    "read",
    "read_bands",
    "read_counts",
    "read_table",
]
