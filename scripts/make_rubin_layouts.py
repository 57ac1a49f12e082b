"""Tabulate where each field lies in Rubin's alert packets, for every schema number since 7.0.

    python scripts/make_rubin_layouts.py SCHEMAS

SCHEMAS is the folder python/lsst/alert/packet/schema of the Rubin Observatory's lsst/alert_packet.
Avro has no marks between fields, so a reader needs every field's type to find those that it wants.
The table gives the types as letters, and names only the fields that are read.
"""

import json
import re
import sys
from pathlib import Path

from ampel_blazar.readers.alerts import rubin, schemas

WANTED = {*rubin.FIELDS, "ra", "dec", "ssObjectId", "diaObjectId"}
LETTERS = {kind: letter for letter, kind in schemas.TYPE_LETTERS.items()}
PARTS = ["diaSource", "prvDiaSources", "prvDiaForcedSources"]


def letter_of(kind: str | list | dict) -> str:
    if isinstance(kind, list):
        assert kind[0] == "null"
        (other,) = kind[1:]
        return letter_of(other).upper()
    return letter_of(kind["type"]) if isinstance(kind, dict) else LETTERS[kind]


def layout_of(fields: list[dict]) -> str:
    words = (
        f" {field['name']}:{letter_of(field['type'])} "
        if field["name"] in WANTED
        else letter_of(field["type"])
        for field in fields
    )
    return " ".join("".join(words).split())


def layouts_of(path: Path) -> dict[str, str]:
    def fields(name: str) -> list[dict]:
        return json.loads(path.with_name(path.name.replace("alert", name)).read_text())["fields"]

    names = [field["name"] for field in fields("alert")]
    first = names.index(PARTS[0])
    assert names[first : first + len(PARTS)] == PARTS
    own = {name: layout_of(fields(name)) for name in ("diaSource", "diaForcedSource")}
    return {"alert": layout_of(fields("alert")[:first])} | own


if __name__ == "__main__":
    paths = {
        100 * int(version[1]) + int(version[2]): path
        for path in Path(sys.argv[1]).glob("*/*/*.alert.avsc")
        if (version := re.match(r"lsst\.v(\d+)_(\d+)", path.name))
    }
    table = {number: layouts_of(paths[number]) for number in sorted(paths) if number >= 700}
    target = Path(schemas.__file__).with_name("rubin_layouts.json")
    target.write_text(json.dumps(table, indent=1) + "\n")
