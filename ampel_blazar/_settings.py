"""The base of every block of settings in a channel file."""

from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict

from ampel_blazar._time import to_mjd

#: A time, written as an MJD or an ISO date.
Mjd = Annotated[float, BeforeValidator(to_mjd)]


class Settings(BaseModel):
    """Immutable, and strict about unknown keys. A field's docstring is its line in the manual."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )
