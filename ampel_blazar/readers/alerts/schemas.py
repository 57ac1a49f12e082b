"""The schemas of packets that carry only a schema's number, as on Rubin's stream."""

import json
from functools import cache, lru_cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import fastavro

from ampel_blazar.core import InputError
from ampel_blazar.readers.alerts.avro import parsed
from ampel_blazar.readers.tables.text import load_bytes

#: A type's letter in the table of layouts. A capital is that type or null.
TYPE_LETTERS = {"b": "boolean", "i": "int", "l": "long", "f": "float", "d": "double", "s": "string"}


def schema_numbered(number: int, folder: str | None = None) -> Any:
    """The schema that the folder holds under this number, or else Rubin's of this number."""
    major, minor = divmod(number, 100)
    if folder is not None:
        names = (f"{number}.avsc", f"{number}.json", f"**/lsst.v{major}_{minor}.alert.avsc")
        for path in (path for name in names for path in Path(folder).expanduser().glob(name)):
            return _from_file(path)
    if str(number) not in _layouts():
        raise InputError(
            f"its Avro schema has the number {number}, and those known are "
            f"{', '.join(_layouts())}; save the schema as {number}.avsc in a folder, "
            "and set schemas to that folder"
        )
    return _from_layout(str(number))


@lru_cache(maxsize=16)
def _from_file(path: Path) -> Any:
    """A whole schema, a registry's answer, or the first of Rubin's files of one version."""
    if path.name.startswith("lsst."):
        return fastavro.schema.load_schema(str(path))
    content = json.loads(load_bytes(path))
    return parsed(content.get("schema") or json.dumps(content))


@cache
def _layouts() -> dict[str, dict[str, str]]:
    """What scripts/make_rubin_layouts.py wrote."""
    return dict(json.loads(files(__package__).joinpath("rubin_layouts.json").read_bytes()))


@cache
def _from_layout(number: str) -> Any:
    """A schema for the start of an alert, up to the end of its forced sources."""

    def record(name: str, *more: dict[str, Any]) -> dict[str, Any]:
        fields = []
        for place, word in enumerate(_layouts()[number][name].split()):
            label, _, letters = word.rpartition(":")
            for n, letter in enumerate(letters):
                kind = TYPE_LETTERS[letter.lower()]
                kinds = ["null", kind] if letter.isupper() else kind
                fields.append({"name": label or f"_{place}_{n}", "type": kinds})
        return {"type": "record", "name": name, "fields": [*fields, *more]}

    def history(name: str, items: Any) -> dict[str, Any]:
        return {"name": name, "type": ["null", {"type": "array", "items": items}]}

    return fastavro.parse_schema(
        record(
            "alert",
            {"name": "diaSource", "type": record("diaSource")},
            history("prvDiaSources", "diaSource"),
            history("prvDiaForcedSources", record("diaForcedSource")),
        )
    )
