"""`ampel-blazar schema`."""

import json
from pathlib import Path

import click

from ampel_blazar.cli.options.common import OUTPUT_FOLDER, json_option
from ampel_blazar.cli.terminal import print_json
from ampel_blazar.notices import gcn_name, write_proposal

_ADVICE = """\
Wrote {schema} and {example}.
Once GCN has released them as version X.Y.Z, put this in the channel:

publish:
  mission: {mission}
  notice_version: 2
  schema_url: {schema_url}
  kafka: {{gcn: test, topic: {topic}}}"""


@click.command()
@click.argument("mission")
@click.option("--name", default="blazar_flare", show_default=True, help="The kind of notice.")
@click.option(
    "--out", type=OUTPUT_FOLDER, default=".", help="A checkout of gcn-schema [default: here]."
)
@json_option
def command(mission: str, name: str, out: Path, as_json: bool) -> None:
    """Write the notice's schema and an example for MISSION, to propose to nasa-gcn/gcn-schema."""
    schema, example = write_proposal(mission, name, out)
    result = {
        "schema": str(schema),
        "example": str(example),
        "schema_url": f"https://gcn.nasa.gov/schema/vX.Y.Z/{schema.relative_to(out).as_posix()}",
        "topic": f"gcn.notices.{gcn_name(mission)}.{gcn_name(name)}",
    }
    if as_json:
        print_json(result)
    else:
        click.echo(_ADVICE.format(mission=json.dumps(mission), **result))
