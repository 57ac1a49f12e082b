import os
import time
from collections import Counter

import pytest

from ampel_blazar.feeds import Collector, FeedSettings, SavedAnswers, Source
from repository_rig import repository, served_curve

NAMES = [f"4FGL J000{number}.0+8000" for number in range(8)]


@pytest.fixture
def server():
    with repository({name: served_curve([2e-7], 59000) for name in NAMES}) as server:
        yield server


@pytest.fixture
def fetch(server, tmp_path):
    """One poll by a new collector, as in a new process: what came, and the feeds' health."""

    def fetch(names, progress=lambda stage, done: None, **saved):
        feeds = {name: {"lat": FeedSettings(lcr=name, lcr_url=server.url)} for name in names}
        with Collector(
            [Source(name, 0, 80, feeds[name]) for name in names],
            channel="A",
            data_dir=tmp_path,
            rejected_dir=tmp_path,
            follow=False,
            saved=SavedAnswers(tmp_path / "saved", **saved),
            progress=progress,
        ) as collector:
            return collector.poll(), collector.health()

    return fetch


def test_a_stopped_fetch_carries_on_and_a_finished_one_starts_afresh(server, fetch):
    def stop_half_way(stage, done):
        if done >= 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fetch(NAMES, stop_half_way)
    assert server.times[3] - server.times[0] > 0.3  # paced, though the server answers at once
    assert list(fetch(NAMES)[0]) == NAMES
    assert [Counter(server.asked)[name] for name in NAMES[:4]] == [1] * 4

    server.curves[NAMES[0]] = served_curve([2e-7, 3e-7], 59003)
    assert len(fetch(NAMES[:1])[0][NAMES[0]]) == 2


def test_untracked_sources_are_named_once_and_are_no_failure(server, fetch, caplog):
    names = [NAMES[0], "4FGL J0100.0+8000", "4FGL J0200.0+8000"]
    for _ in range(2):
        news, health = fetch(names)
        assert list(news) == NAMES[:1]
        assert [(f.is_untracked, f.error) for f in health] == [
            (n in names[1:], None) for n in names
        ]
    (warning,) = caplog.messages
    assert warning.endswith("does not track: 4FGL J0100.0+8000, 4FGL J0200.0+8000.")
    assert Counter(server.asked) == {names[0]: 2, names[1]: 1, names[2]: 1}


def test_a_tracked_source_that_comes_back_empty_is_a_failure(server, fetch):
    fetch(NAMES[:1])
    server.curves.clear()
    (health,) = fetch(NAMES[:1])[1]
    assert "no measurements" in health.error
    assert not health.is_untracked


def test_a_busy_server_is_waited_for(server, fetch):
    server.refusals = [(429, {"Retry-After": "1"})]
    assert list(fetch(NAMES[:1])[0]) == NAMES[:1]
    assert server.times[1] - server.times[0] >= 1


@pytest.mark.parametrize("refusal", [(503, {}), (429, {"Retry-After": "3600"})])
def test_a_server_that_is_down_is_left_alone(server, fetch, refusal, caplog):
    server.refusals = [refusal] * 8
    news, health = fetch(NAMES)
    assert (news, sum(bool(feed.error) for feed in health)) == ({}, 8)
    assert len(caplog.messages) == len(server.asked) <= 5


def test_a_saved_answer_does_while_it_is_fresh_or_the_server_fails(server, fetch, tmp_path):
    fetch(NAMES[:1])
    assert fetch(NAMES[:1], fresh_seconds=60)[0]
    assert len(server.asked) == 1

    (copy,) = (tmp_path / "saved").iterdir()
    os.utime(copy, (0, time.time() - 100))
    server.refusals = [(500, {})]
    news, (health,) = fetch(NAMES[:1], fresh_seconds=60, as_last_resort=True)
    assert news
    assert "HTTP 500" in health.error

    copy.write_bytes(copy.read_bytes()[:-9])
    assert fetch(NAMES[:1], fresh_seconds=60)[0]
    assert len(server.asked) == 3
