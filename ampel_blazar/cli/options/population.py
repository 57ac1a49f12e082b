"""The arguments of commands for which each file is a source of its own."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from ampel_blazar.core import InputError, LightCurve, Progress
from ampel_blazar.forecast import leading_band
from ampel_blazar.readers import ReadSettings, read, split_argument


def files_in(arguments: Iterable[str]) -> list[str]:
    """The arguments, with each folder replaced by the files in and below it."""
    files = []
    for argument in arguments:
        band, path = split_argument(argument)
        if not path.is_dir():
            files.append(argument)
            continue
        found = [
            f"{band}={file}" if band else str(file)
            for file in sorted(path.rglob("*"))
            if file.is_file() and not any(part[0] == "." for part in file.relative_to(path).parts)
        ]
        if not found:
            raise InputError("the folder holds no files", source=path)
        files += found
    return files


def curves_in(argument: str, settings: ReadSettings) -> tuple[LightCurve, ...]:
    """The bands of one [BAND=]FILE, in the file's own units."""
    band, path = split_argument(argument)
    reading = read(path, settings.model_copy(update={"band": band or settings.band}))
    if reading.counts is not None:
        raise InputError("holds on and off counts, not a light curve", source=path)
    return reading.curves


def read_each(
    files: list[str], settings: ReadSettings, progress: Progress, stage: str
) -> Iterator[tuple[Path, LightCurve]]:
    """Each file's path and leading band. That of a file with no usable points is empty."""
    for number, file in enumerate(files):
        progress(stage, number / len(files))
        curves = {curve.band: curve for curve in curves_in(file, settings)}
        band = leading_band(curves.values())
        yield split_argument(file)[1], curves[band] if band else LightCurve.of([], [], [])
