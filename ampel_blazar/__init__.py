"""Blazar flare detection: a library for notebooks, and the core of the AMPEL units.

The public surface is what a package lists in ``__all__``. Modules whose names start with an
underscore are private.
"""

from ampel_blazar._errors import BlazarError, InputError
from ampel_blazar._measurements import Counts, LightCurve, SkyEvent

__all__ = ["BlazarError", "Counts", "InputError", "LightCurve", "SkyEvent"]
