"""Errors that are the user's to fix. The command line prints them without a traceback."""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike


class BlazarError(Exception):
    """A failure whose message says all that a user needs."""


class InputError(BlazarError, ValueError):
    """Bad input, with the file and the place in it where they are known.

    Parameters
    ----------
    cause : str
        What is wrong.
    source : str or path-like, optional
        The file, URL or message.
    place : str, optional
        Where in it, such as a line or a band.

    Examples
    --------
    >>> from ampel_blazar import InputError
    >>> print(InputError("a count is negative", source="night.csv", place="line 7"))
    night.csv, line 7: a count is negative
    """

    def __init__(
        self, cause: str, *, source: str | PathLike[str] | None = None, place: str | None = None
    ) -> None:
        self.cause, self.source, self.place = cause, source, place
        where = ", ".join(str(part) for part in (source, place) if part is not None)
        super().__init__(f"{where}: {cause}" if where else cause)


@contextmanager
def blamed_on(source: str | PathLike[str]) -> Iterator[None]:
    """Name the file in errors from code that knows nothing of files."""
    try:
        yield
    except InputError as error:
        raise InputError(error.cause, source=error.source or source, place=error.place) from None


def describe_failure(error: Exception) -> str:
    """One line for a log. An error that nobody expected shows its type."""
    if isinstance(error, OSError):
        return ": ".join(str(part) for part in (error.filename, error.strerror or error) if part)
    return str(error) if isinstance(error, BlazarError) else f"{type(error).__name__}: {error}"
