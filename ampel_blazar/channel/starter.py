"""A first channel file, with comments that show the next steps."""

import json
import re
from collections.abc import Mapping, Sequence

_FILE = """\
# Run it with: ampel-blazar run THIS_FILE --out DIR
channel: {channel}
template: blazar
active: true          # AMPEL's own config build needs these two
policy: [NO_HASH]

targets:
  - name: {name}
    ra: {ra}
    dec: {dec}
    {redshift}
    feeds:            # each light curve's name is its band
{feeds}
{detectors}
# Each notice gives tonight's window at these sites.
# sites:
#   - {{name: La Palma, longitude: -17.89, latitude: 28.76, max_zenith: 60}}

publish:
  directory: notices  # under --out
  # kafka: {{bootstrap_servers: "127.0.0.1:9092", topic: gcn.notices.example.blazar_flare}}
  # webhook: {{url_from: BLAZAR_WEBHOOK_URL}}
"""
_COUNTS = """
counts:
  false_alarms_per_year: 1   # per target, calibrated on its own off counts
"""
_ANOMALY = """
anomaly:
  false_alarms_per_year: 1   # per target, from its ordinary variability
  train_until: {train_until}    # later data is scored
  kinds: [rise]              # also: dip, anomaly
"""


def starter_channel(
    name: str,
    position: tuple[float, float],
    redshift: float | None,
    feeds: Mapping[str, Sequence[str]],
    *,
    has_counts: bool,
    train_until: str | None,
) -> str:
    channel = re.sub(r"[^A-Z0-9]+", "_", name.upper()).strip("_")[:56]
    lines = (
        f"      {_quoted(band)}: {_quoted(paths[0] if len(paths) == 1 else list(paths))}"
        for band, paths in feeds.items()
    )
    anomaly = _ANOMALY.format(train_until=train_until) if train_until else ""
    return _FILE.format(
        channel=_quoted(channel if channel[:1].isalpha() else f"BLAZAR_{channel}"),
        name=_quoted(name),
        ra=f"{position[0]:.6f}",
        dec=f"{position[1]:.6f}",
        redshift="# redshift: 0.1" if redshift is None else f"redshift: {redshift}",
        feeds="\n".join(lines),
        detectors=_COUNTS * has_counts + anomaly,
    )


def _quoted(value: str | list[str]) -> str:
    """JSON is YAML, and keeps any text text."""
    return json.dumps(value, ensure_ascii=False)
