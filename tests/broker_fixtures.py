import json
import uuid

import pytest
from pymongo import MongoClient

from ampel_blazar.service.demo import write_counts
from broker_rig import flaring_counts, notices_in, running_mongod, write_calibration, write_channel


@pytest.fixture(scope="session")
def mongod(tmp_path_factory):
    with running_mongod(tmp_path_factory.mktemp("mongod")) as server:
        yield server


@pytest.fixture(scope="session")
def calibration(tmp_path_factory):
    path = tmp_path_factory.mktemp("calibration") / "calibration.json"
    return write_calibration(path, flaring_counts(300), buffer=50)


class Deployment:
    """A folder, a database and a channel. Target A has counts unless `feeds` says otherwise."""

    def __init__(self, folder, mongod, cli, calibration):
        self.folder, self.out, self._cli = folder, folder / "out", cli
        self.prefix = f"t{uuid.uuid4().hex[:8]}"
        self.uri = f"{mongod.uri}/{self.prefix}"
        self.client = MongoClient(mongod.uri)
        self.db = self.client[f"{self.prefix}_data"]
        self.counts = {"gamma": 1e-9, "buffer": 50, "calibration": calibration}
        self.out.mkdir(parents=True)
        self.configure()

    def configure(self, feeds=None, publish=None, **keys):
        keys = {
            "counts": self.counts,
            "publish": {"counts_quiet_days": 0.05} | (publish or {}),
        } | keys
        feeds = feeds or {"A": {"counts": "A.csv"}}
        self.channel = write_channel(self.folder / "channel.yml", feeds, **keys)

    def command(self, *words):
        return self._cli(*words, "--out", self.out, "--mongo", self.uri)

    def run(self, counts=None, *, exit_code=0):
        """Run, and return what the run says as JSON."""
        if counts is not None:
            write_counts(self.folder / "A.csv", counts)
        result = self.command("run", self.channel, "--json")
        assert result.exit_code == exit_code, result.stderr
        return json.loads(result.stdout)

    @property
    def notices(self):
        return notices_in(self.out)

    @property
    def reasons(self):
        return [notice["reason"] for notice in self.notices]


@pytest.fixture
def new_site(tmp_path, mongod, cli, calibration):
    sites = []

    def new_site():
        sites.append(Deployment(tmp_path / str(len(sites)), mongod, cli, calibration))
        return sites[-1]

    yield new_site
    for site in sites:
        for name in ("data", "var", "ext"):
            site.client.drop_database(f"{site.prefix}_{name}")
        site.client.close()


@pytest.fixture
def site(new_site):
    return new_site()
