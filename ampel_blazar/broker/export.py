"""A channel as a package, which is the only way that AMPEL takes one in."""

from pathlib import Path
from typing import Any

import yaml

from ampel_blazar.channel import Channel

#: AMPEL skips a channel that is not `active`, and crashes on hashing a name that is text.
AMPEL_NEEDS = {"template": "blazar", "active": True, "policy": ["NO_HASH"]}

_PROJECT = """\
[build-system]
requires = ["hatchling"]
build-backend = "hatchling.build"

[project]
name = "{name}"
version = "1"
dependencies = ["ampel-blazar"]

[tool.hatch.build.targets.wheel]
only-include = ["conf"]
"""


def export_channel(channel: Channel, ampel_keys: dict[str, Any], folder: Path) -> None:
    name = "ampel-channel-" + channel.channel.lower().replace("_", "-").rstrip("-")
    policy = sorted({*ampel_keys.get("policy", ()), "NO_HASH"})
    content = channel.to_plain() | AMPEL_NEEDS | ampel_keys | {"policy": policy}
    channels = folder / "conf" / name / "channel"
    channels.mkdir(parents=True, exist_ok=True)
    (channels / f"{channel.channel}.yml").write_text(yaml.safe_dump(content, sort_keys=False))
    (folder / "pyproject.toml").write_text(_PROJECT.format(name=name))
