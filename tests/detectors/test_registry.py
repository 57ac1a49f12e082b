"""Another package's detectors, installed by an entry point, run through AMPEL like our own."""

import json
import shutil
import subprocess
import sys
from importlib.metadata import EntryPoint
from pathlib import Path

import pytest

from ampel_blazar.core import to_iso
from ampel_blazar.detectors import registry
from ampel_blazar.service.demo import write_counts
from broker_rig import flaring_counts, with_packages

PROJECT = """
[build-system]
requires = ["hatchling"]
build-backend = "hatchling.build"

[project]
name = "ceiling"
version = "1"

[project.entry-points."ampel_blazar.detectors"]
ceiling = "ceiling:Ceiling"
count_ceiling = "ceiling:CountCeiling"

[tool.hatch.build.targets.wheel]
only-include = ["ceiling.py"]
"""


def test_a_detector_in_one_file_of_another_package_gets_its_notices(site, tmp_path, assert_valid):
    package, installed = tmp_path / "package", tmp_path / "installed"
    package.mkdir()
    shutil.copy(Path(__file__).parent / "toy" / "ceiling.py", package)
    (package / "pyproject.toml").write_text(PROJECT)
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--target", installed]
    pip = [sys.executable, "-m", "pip", "install", *offline, package]
    subprocess.run(pip, check=True, capture_output=True)

    rows = [f"{60000 + day},{8 if day == 5 else 1},0.1" for day in range(20)]
    (site.folder / "A.csv").write_text("\n".join(["mjd,flux,flux_err", *rows, ""]))
    counts = flaring_counts(20)
    counts.n_on[7] = 41
    write_counts(site.folder / "B.csv", counts)
    feeds = {"A": {"r": "A.csv"}, "B": {"counts": "B.csv"}}
    site.configure(feeds, ceiling={"flux": 5}, count_ceiling={"flux": 40})
    words = ["run", site.channel, "--out", site.out, "--mongo", site.uri, "--json"]
    command = [sys.executable, "-m", "ampel_blazar", *words]
    notices = json.loads(subprocess.check_output(command, env=with_packages(installed)))["notices"]

    told = [(n["event_name"], n["detector"], n["reason"], n["observation_stop"]) for n in notices]
    assert told == [
        ("B", "count_ceiling", "detection", to_iso(counts.stop[7])),
        ("A", "ceiling", "detection", to_iso(60005)),
        ("A", "ceiling", "end", to_iso(60016)),
    ]
    assert_valid(notices[1])
    assert site.db.t2.count_documents({"unit": "T2BlazarDetector", "code": 0}) == 2


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ("no_such_module:Detector", "ModuleNotFoundError"),
        ("json:dumps", "not an ampel_blazar.detectors.Detector"),
        (f"{__name__}:Impostor", "named counts already"),
    ],
)
def test_a_bad_plugin_is_named_and_left_out(monkeypatch, caplog, value, cause):
    ours = registry.detector_types()
    monkeypatch.setattr(registry, "entry_points", lambda group: [EntryPoint("bad", value, group)])
    assert registry.detector_types.__wrapped__() == ours
    assert cause in caplog.text


class Impostor(registry.CountDetector):
    pass
