import re
from pathlib import Path

import pytest
import yaml

from ampel_blazar.feeds import FeedSettings, StreamSettings
from ampel_blazar.feeds.messages import decode_measurements
from ampel_blazar.feeds.settings import AlertStream
from ampel_blazar.readers import Document
from ampel_blazar.readers.formats import formats

DOCS = Path(__file__).parents[2] / "docs"
FORMATS = (DOCS / "reference/formats.md").read_text("utf-8")
FEEDS = "".join((DOCS / part / "feeds.md").read_text("utf-8") for part in ("how-to", "reference"))
FEEDS += (DOCS / "how-to/kafka-login.md").read_text("utf-8")
CONTRIBUTING = (DOCS / "contributing.md").read_text("utf-8")


def example(page, language):
    return re.search(f"```{language}\n(.*?)```", page, re.DOTALL)[1]


@pytest.mark.parametrize("names", [FeedSettings.model_fields, AlertStream.model_fields, formats()])
def test_every_setting_and_format_is_described(names):
    assert [name for name in names if f"`{name}`" not in FORMATS + FEEDS] == []


def test_the_channel_and_the_message_are_valid():
    channel = yaml.safe_load(example(FEEDS, "yaml"))
    feeds = map(FeedSettings.model_validate, channel["targets"][0]["feeds"].values())
    assert [len(feed.path) for feed in feeds] == [0, 1, 2, 0]
    assert StreamSettings.model_validate(channel["streams"]).ztf.path == ("ztf_alerts",)
    target, measurements = decode_measurements(example(FEEDS, "json").encode(), "manual")
    assert (target, len(measurements)) == ("BL Lacertae", 2)


def test_the_python_examples_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("ovro.csv").write_text("#mjd,flux,flux err\n58000,2,0.1\n")
    exec(example(FEEDS, "python"), {})
    assert capsys.readouterr().out == "BL Lac 1\n"
    exec(example(CONTRIBUTING.partition("## Add a reader")[2], "python"), names := {})
    document = Document(b"Dish log\n58000 2 0.1 ok\n58001 9 0.1 rain\n", "log")
    assert names["DISH"].recognises(document)
    assert names["DISH"].read(document).dropped == {"bad weather": 1}
