import gzip
import json
import os
import stat
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from ampel_blazar.core.merging import merge_bands
from ampel_blazar.feeds import FeedSettings, StreamSettings, watcher
from ampel_blazar.readers import ReadSettings, read

HEADER = "mjd,flux,flux_err\n"


def append(path, content):
    with path.open("ab") as file:
        file.write(content.encode() if isinstance(content, str) else content)


def test_a_poll_gives_only_what_is_new_or_revised(collect, values, tmp_path):
    path = tmp_path / "lc.csv"
    path.write_text(HEADER + "58000,1,0.1\n58001,2,0.1\n")
    collector = collect(radio="lc.csv", follow=True)
    assert values(collector.poll()) == {"radio": [1, 2]}
    assert collector.poll() == {}
    append(path, "58001,2,0.1\n58002,3,0.1\n")
    assert values(collector.poll()) == {"radio": [3]}
    whole, before = path.read_text(), path.stat()
    path.write_text("")
    assert collector.poll() == {}
    # The same size and date, as a careless copy leaves them.
    path.write_text(whole.replace("58000,1", "58000,7"))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert values(collector.poll()) == {"radio": [7]}


def test_a_half_written_line_waits_only_when_following(collect, values, tmp_path):
    (tmp_path / "lc.csv").write_text(HEADER + "58000,1,0.1\n58001,2,0.")
    assert values(collect(radio="lc.csv").poll()) == {"radio": [1, 2]}
    collector = collect(radio="lc.csv", follow=True)
    assert values(collector.poll()) == {"radio": [1]}
    append(tmp_path / "lc.csv", "25\n")
    assert collector.poll()["A"].curves[0].err_lo.tolist() == [0.25]


@pytest.mark.parametrize(
    "text",
    [
        '"mjd","flux","flux_err"\r\n"58000","1","0.1"\r\n"58001","25","0.25"',
        "mjd flux flux_err\n58000 1 0.1 \n58001 25 0.25 ",
    ],
)
def test_a_last_line_that_is_closed_needs_no_newline(text, collect, values, tmp_path):
    collector = collect(radio="lc", follow=True)
    (tmp_path / "lc").write_bytes(text[: text.index("58001")].encode())
    assert values(collector.poll()) == {"radio": [1]}
    for character in text[text.index("58001") :]:
        assert collector.poll() == {}
        append(tmp_path / "lc", character)
    assert values(collector.poll()) == {"radio": [25]}


def test_following_gives_every_row_of_an_archive(shared, collect):
    for name in ("bllac/*2024.csv", "formats/rxte*"):
        path = str(shared / "data" / name)
        live, replay = (collect(own=path, follow=follow).poll()["A"] for follow in (True, False))
        assert len(live) == len(replay)


def test_a_rewrite_within_one_tick_of_a_coarse_clock_is_seen(
    collect, values, tmp_path, monkeypatch
):
    path = tmp_path / "lc.csv"
    stamps = {"st_ctime": 1000, "st_ctime_ns": 1000 * 10**9}
    status = SimpleNamespace(st_mode=stat.S_IFREG, st_size=1, st_ino=1, **stamps)
    monkeypatch.setattr(watcher, "_status", lambda name: status)
    monkeypatch.setattr(watcher, "time", SimpleNamespace(time=lambda: 1000.5))
    collector = collect(radio=path, follow=True)
    for value in (1, 2):
        path.write_text(f"{HEADER}58000,{value},0.1\n")
        assert values(collector.poll()) == {"radio": [value]}


def test_a_feed_with_no_usable_row_says_why(collect, values, errors, tmp_path):
    (tmp_path / "lc.csv").write_text("mjd,flux,flux_err,band\n58000,1,0.1,g\n")
    collector = collect(own={"path": "lc.csv", "bands": "r"})
    assert collector.poll() == {}
    assert errors(collector)["own"].endswith("lc.csv: no row is usable (band not asked for: 1)")
    append(tmp_path / "lc.csv", "58001,2,0.1,r\n")
    assert (values(collector.poll()), errors(collector)) == ({"own": [2]}, {})


@given(st.lists(st.integers(0, 260), max_size=6), st.sampled_from(["utf-8", "utf-16", "utf-16-be"]))
def test_a_file_written_in_any_pieces_equals_the_whole(collect, errors, tmp_path, cuts, encoding):
    lines = [f"5800{n // 2}.5;{n},5;0,25;{'gé'[n % 3 == 0]}\r\n" for n in (0, 1, 4, 2, 5, 4)]
    content = "".join(["mjd;flux;flux_err;band\r\n", *lines]).encode(encoding)
    path = Path(tempfile.mkdtemp(dir=tmp_path)) / "lc.csv"
    collector, delivered = collect(own=path, follow=True), []
    for start, stop in zip([0, *sorted(cuts)], [*sorted(cuts), None], strict=True):
        append(path, content[start:stop])
        delivered += [curve for part in collector.poll().values() for curve in part.curves]
        assert errors(collector) == {}
    assert [(curve.band, curve.value.tolist()) for curve in merge_bands(delivered)] == [
        (curve.band, curve.value.tolist()) for curve in read(path, ReadSettings(band="own")).curves
    ]


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_half_written_document_waits(pack, collect, values, errors, tmp_path):
    content = pack(json.dumps([{"mjd": 58000, "flux": 1, "flux_err": 0.1}]).encode())
    (tmp_path / "lc").write_bytes(content[:-9])
    collector = collect(radio="lc", follow=True)
    assert collector.poll() == {}
    append(tmp_path / "lc", content[-9:])
    assert (values(collector.poll()), errors(collector)) == ({"radio": [1]}, {})


@pytest.mark.parametrize("path", ["in [2020]", "in*/*.csv", "**/?.csv"])
def test_a_folder_merges_its_files_in_one_unit(path, collect, values, errors, tmp_path):
    folder = tmp_path / "in [2020]"
    folder.mkdir()
    (folder / "a.csv").write_text("mjd,flux (mJy),flux_err\n58000,1000,1\n58001,2000,1\n")
    for stray in (".hidden.csv", "b.csv.part", "README.txt"):
        (folder / stray).write_text("not data\n")
    collector = collect(radio=path, follow=True)
    assert values(collector.poll()) == {"radio": [1, 2]}
    (folder / "b.csv").write_text("mjd,flux (Jy),flux_err\n58001,5,1\n")
    (folder / "c.csv").write_text("mjd,mag,mag_err\n58002,15,1\n")
    assert values(collector.poll()) == {"radio": [5]}
    assert "c.csv, band radio: its values, in mag, cannot join" in errors(collector)["radio"]
    (folder / "c.csv").unlink()
    assert (collector.poll(), errors(collector)) == ({}, {})


def test_the_content_says_whether_a_feed_holds_counts(collect, tmp_path):
    path = tmp_path / "counts.csv"
    path.write_text("mjd_start,mjd_stop,n_on,n_off,alpha,bin\n1,2,3,4,0.5,a\n2,3,5,4,0.5,a\n")
    collector = collect(hawc=path, follow=True)
    assert collector.poll()["A"].counts.n_on.tolist() == [[3], [5]]
    append(path, "2,3,6,4,0.5,b\n")
    assert collector.poll()["A"].counts.n_on.tolist() == [[5, 6]]


def test_a_bad_row_or_a_dead_feed_stops_nothing_else(collect, values, errors, tmp_path):
    (tmp_path / "lc.csv").write_text(HEADER + "58000,1,0.1\n58001,oops,0.1\n58002,3,0.1\n")
    (tmp_path / "junk").write_bytes(b"\0\1\2junk")
    collector = collect(late="late.csv", junk="junk", radio="lc.csv")
    assert values(collector.poll()) == {"radio": [1, 3]}
    found = errors(collector)
    assert found["late"].endswith("late.csv: no such file")
    assert "junk: this is not text" in found["junk"]
    assert "lc.csv, line 3: flux 'oops' is not a number" in found["radio"]
    (tmp_path / "late.csv").write_text(HEADER + "58000,9,0.1\n")
    assert (values(collector.poll()), set(errors(collector))) == ({"late": [9]}, {"junk", "radio"})


def test_a_malformed_address_is_an_error_of_its_feed(collect, errors):
    collector = collect(home="~no such user/lc.csv", web="http://[")
    assert (collector.poll(), set(errors(collector))) == ({}, {"home", "web"})


def test_rewinding_delivers_again_what_was_not_acknowledged(collect, values, tmp_path):
    path = tmp_path / "lc.csv"
    path.write_text(HEADER + "58000,1,0.1\n")
    collector = collect(radio=path)
    collector.poll()
    collector.acknowledge()
    for value in (2, 3):
        append(path, f"5800{value},{value},0.1\n")
        collector.poll()
    collector.rewind()
    path.write_text(path.read_text().replace("58003,3", "58003,4"))
    assert values(collector.poll()) == {"radio": [2, 4]}
    collector.acknowledge()
    collector.rewind()
    assert collector.poll() == {}


def test_health_knows_seasons_from_one_long_outage(collect, tmp_path):
    days = [*(365 * year + day for year in range(30) for day in range(0, 250, 5))]
    days = [day for day in days if not 1000 < day < 1800]
    (tmp_path / "lc.csv").write_text(HEADER + "".join(f"{50000 + day},1,0.1\n" for day in days))
    collector = collect(radio={"path": "lc.csv", "silent_after_hours": 48})
    collector.poll()
    (health,) = collector.health()
    assert (health.target, health.newest_mjd) == ("A", 50000 + days[-1])
    assert (health.typical_gap_days, health.silent_after_hours) == (120, 48)


def test_shorthands_survive_a_round_trip():
    feeds = ["a.csv", ["a.csv", "b.csv"], "http://127.0.0.1/a.csv", {"lcr": "4FGL_J2202.7+4216"}]
    parsed = [FeedSettings.model_validate(feed) for feed in feeds]
    assert [feed.path or feed.url or feed.lcr for feed in parsed] == [
        ("a.csv",),
        ("a.csv", "b.csv"),
        "http://127.0.0.1/a.csv",
        "4FGL J2202.7+4216",
    ]
    kafka = {"bootstrap_servers": "127.0.0.1:1", "topic": "a"}
    for settings in (*parsed, StreamSettings.model_validate({"ztf": "alerts", "gcn": kafka})):
        assert type(settings).model_validate(settings.model_dump(mode="json")) == settings


@pytest.mark.parametrize(
    ("kind", "given", "cause"),
    [
        (FeedSettings, {}, "one of path, url and lcr"),
        (FeedSettings, {"path": "a", "lcr": "J2202.7+4216"}, "one of path, url and lcr"),
        (FeedSettings, {"url": "file:///a"}, "should match pattern"),
        (FeedSettings, {"path": "a", "format": "maxy"}, "did you mean maxi"),
        (StreamSettings, {"gcn": {"topics": ["a"]}}, "bootstrap_servers or gcn"),
        (StreamSettings, {"gcn": {"bootstrap_servers": "127.0.0.1:1"}}, "either path, or topics"),
    ],
)
def test_settings_that_are_refused(kind, given, cause):
    with pytest.raises(ValidationError, match=cause):
        kind.model_validate(given)
