"""A database folder keeps to the MongoDB release that made it."""

import os
import socket
from pathlib import Path

import psutil
import pytest
from pymongo import MongoClient

from ampel_blazar import BlazarError
from ampel_blazar.service import mongod_choice
from ampel_blazar.service.mongod_choice import mongod_for, working_mongods
from broker_rig import running_mongod


@pytest.fixture
def put_on_path(tmp_path, monkeypatch):
    def put_on_path(script):
        (program := tmp_path / "mongod").write_text(f"#!/bin/sh\n{script}\n")
        program.chmod(0o755)
        monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
        return program

    return put_on_path


def test_a_newer_mongod_on_the_path_gets_new_databases_alone(tmp_path, put_on_path, monkeypatch):
    with running_mongod(tmp_path / "old") as mongod, MongoClient(mongod.uri) as client:
        client.a.b.insert_one({"_id": "kept"})
        release = "{}.{}".format(*client.server_info()["versionArray"])
    assert (tmp_path / "old" / "release").read_text() == f"{release}\n"

    # The last of its release, so that one build opens what another made.
    last = [program.path for program in working_mongods() if program.release == release][-1]
    newer = put_on_path("echo db version v99.1.2")
    assert mongod_for(tmp_path / "new").path == newer
    monkeypatch.setattr(mongod_choice, "_places", lambda: [newer, last])
    with running_mongod(tmp_path / "old") as mongod, MongoClient(mongod.uri) as client:
        assert list(client.a.b.find()) == [{"_id": "kept"}]


def test_a_mongod_that_cannot_run_here_is_passed_over(tmp_path, put_on_path):
    broken = put_on_path("echo libssl.so.1.1: cannot open shared object file >&2; exit 127")
    assert mongod_for(tmp_path).path != broken


def test_a_release_that_is_missing_is_named_and_its_files_are_left_alone(tmp_path):
    (tmp_path / "release").write_text("99.1\n")
    with pytest.raises(BlazarError, match=r"release says that MongoDB 99\.1 made"):
        running_mongod(tmp_path).__enter__()
    assert [path.name for path in tmp_path.iterdir()] == ["release"]


def test_new_databases_avoid_a_release_without_fixes_and_old_ones_keep_it(tmp_path, monkeypatch):
    for release in ("6.0", "8.0"):
        (tmp_path / release).write_text(f"#!/bin/sh\necho db version v{release}.1\n")
        (tmp_path / release).chmod(0o755)
    monkeypatch.setattr(mongod_choice, "_places", lambda: [tmp_path / "6.0", tmp_path / "8.0"])
    assert mongod_for(tmp_path).release == "8.0"
    (tmp_path / "release").write_text("6.0\n")
    assert mongod_for(tmp_path).release == "6.0"
    monkeypatch.setattr(mongod_choice, "_places", lambda: [tmp_path / "6.0"])
    assert mongod_for(tmp_path / "new").release == "6.0"


def test_no_other_user_can_reach_the_database(tmp_path):
    folder = tmp_path / ("a folder, with a name too long for a socket " * 3) / "mongo"
    folder.mkdir(mode=0o755, parents=True)
    with running_mongod(folder) as mongod, MongoClient(mongod.uri) as client:
        client.a.b.insert_one({})
        sockets = psutil.Process(mongod.process.pid).net_connections("all")
        assert {each.family for each in sockets} == {socket.AF_UNIX}
        (path,) = {Path(each.laddr) for each in sockets if each.laddr}
        assert [place.stat().st_mode & 0o077 for place in (folder, path.parent)] == [0, 0]
    assert not path.parent.exists()
