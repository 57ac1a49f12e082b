"""The manual names everything that users can set or receive, and its links lead somewhere."""

import json
import re
from pathlib import Path

import pytest

from ampel_blazar.channel.definition import Channel

ROOT = Path(__file__).parents[1]
PAGES = {path: path.read_text() for path in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]}


def test_every_key_of_a_channel_is_in_the_manual():
    schema = Channel.model_json_schema(by_alias=False)
    keys = {key for block in [schema, *schema["$defs"].values()] for key in block["properties"]}
    manual = "".join(PAGES.values())
    assert [key for key in keys if f"`{key}`" not in manual] == []


def test_the_table_of_fields_is_the_schemas():
    schema = json.loads((ROOT / "ampel_blazar/notices/flare.schema.json").read_text())
    table = (
        PAGES[ROOT / "docs/reference/notices.md"].partition("## Fields")[2].partition("\n## ")[0]
    )
    assert re.findall(r"^\| `(\S+)` \|", table, re.MULTILINE) == list(schema["properties"])


@pytest.mark.parametrize("page", PAGES, ids=lambda path: str(path.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page]):
        target = (page.parent / name).resolve() if name else page
        assert target.exists(), name
        headings = re.findall(r"^#+ (.*)", PAGES.get(target, ""), re.MULTILINE)
        anchors = [
            re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
        ]
        assert not anchor or anchor in anchors, f"{name}#{anchor}"


def test_the_notebook_examples_find_their_flares():
    names = {}
    tutorial = PAGES[ROOT / "docs/tutorial/notebook.md"]
    for example in re.findall(r"```python\n(.*?)```", tutorial, re.DOTALL):
        exec(example, names)
    assert any(60003.1 < mjd < 60003.15 for mjd in names["triggers"])
    assert any(59390 < step.mjd < 59400 for step in names["alarms"])
    assert any(block.start_mjd < 59400 < block.stop_mjd for block in names["blocks"])
