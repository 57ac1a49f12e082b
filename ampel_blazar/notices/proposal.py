"""The notice's schema and an example, as the repository nasa-gcn/gcn-schema wants them."""

import json
import re
from pathlib import Path

from ampel_blazar.channel import validate_channel
from ampel_blazar.core import InputError, to_mjd, write_atomically
from ampel_blazar.notices.example import example_notice
from ampel_blazar.notices.versions import notice_schema

#: GCN's release script puts the version in the place of `main`.
_GCN_MAIN = "https://gcn.nasa.gov/schema/main"
_EXAMPLE_TIME = "2020-08-20T12:00:00"


def gcn_name(text: str) -> str:
    """As it stands in GCN's folders and topics: `H.E.S.S.` is `hess`, `CTAO North` `ctao_north`."""
    name = re.sub(r"[\s_-]+", "_", text.replace(".", "").strip()).lower()
    if not re.fullmatch(r"[a-z0-9]+(_[a-z0-9]+)*", name) or name == "core" or len(name) > 64:
        raise InputError(f"GCN cannot take the name {text!r}; use letters, digits and underscores")
    return name


def write_proposal(mission: str, name: str, folder: Path) -> list[Path]:
    """Write both files under a checkout's folder, and return their paths."""
    stem = f"gcn/notices/{gcn_name(mission)}/{gcn_name(name)}"
    url = f"{_GCN_MAIN}/{stem}.schema.json"
    schema = notice_schema(2)
    schema["$id"] = url
    schema["allOf"] = [{"$ref": f"../core/{Path(part['$ref']).name}"} for part in schema["allOf"]]
    schema["unevaluatedProperties"] = schema.pop("additionalProperties")
    definition = {
        "channel": "EXAMPLE",
        "targets": ["BL Lac"],
        "sites": ["MAGIC"],
        "publish": {"mission": mission, "notice_version": 2, "schema_url": url},
    }
    example = example_notice(validate_channel(definition, source=mission), to_mjd(_EXAMPLE_TIME))
    contents = {
        folder / f"{stem}.schema.json": json.dumps(schema, indent=2).encode() + b"\n",
        folder / f"{stem}.example.json": example.json,
    }
    for path, content in contents.items():
        write_atomically(path, content)
    return list(contents)
