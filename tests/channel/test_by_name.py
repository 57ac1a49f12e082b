"""Channels that start from names."""

import json

import pytest

from ampel_blazar.channel import load_channel, validate_channel
from ampel_blazar.core import InputError
from ampel_blazar.service.demo import write_counts
from ampel_blazar.sky import lookup
from broker_rig import flaring_counts


@pytest.fixture
def init(cli, tmp_path):
    def init(*words):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.yml"
        result = cli("init", *words, "--out", path)
        assert result.exit_code == 0, result.stderr
        return load_channel(path)

    return init


def channel_of(*targets, **keys):
    return validate_channel({"channel": "A", "targets": list(targets), **keys}, source="test")


def test_a_name_is_enough_and_is_kept_as_written():
    channel = channel_of("mkn421", {"name": "BL Lac", "redshift": 0.1, "feeds": {"r": "r.csv"}})
    bare, own = channel.targets
    assert (bare.name, bare.redshift, bare.feeds["lat"].lcr) == (
        "mkn421",
        0.03,
        "4FGL J1104.4+3812",
    )
    assert (bare.ra, bare.dec) == pytest.approx((166.1138, 38.2088), abs=1e-3)
    assert (own.redshift, list(own.feeds)) == (0.1, ["r"])
    stored = json.loads(channel.model_dump_json(exclude_unset=True))
    assert validate_channel(stored, source="test") == channel


def test_a_target_with_a_stream_or_a_position_gets_no_feed_unasked():
    assert channel_of("Mrk 421", streams={"ztf": "alerts"}).targets[0].feeds == {}
    with pytest.raises(InputError, match="has no feeds"):
        channel_of({"name": "Mrk 421", "ra": 1, "dec": 2})
    with pytest.raises(InputError, match="dec is missing"):
        channel_of({"name": "Mrk 421", "ra": 1})


def test_an_unknown_name_is_told_with_its_line_and_the_nearest(tmp_path):
    (path := tmp_path / "a.yml").write_text(
        "channel: A\ntargets:\n  - BL Lac\n  - name: Mrk 4211\n"
    )
    with pytest.raises(InputError, match=r"line 4.*Mrk 4211 is not in the catalogue.*Mkn 421"):
        load_channel(path)


def test_init_takes_names_and_sites(init):
    channel = init("Mrk 421", "1ES 0033+595", "--site", "veritas", "--site", "hess")
    assert [site.name for site in channel.sites] == ["VERITAS", "H.E.S.S."]
    assert channel.targets[0].feeds["lat"].lcr == "4FGL J1104.4+3812"
    assert [(t.name, t.redshift) for t in channel.targets] == [
        ("Mrk 421", 0.03),
        ("1ES 0033+595", None),
    ]
    assert "anomaly" not in channel.model_fields_set


def test_init_with_files_needs_no_position_and_adds_no_download(init, tmp_path):
    file = tmp_path / write_counts(tmp_path / "on_off.csv", flaring_counts(30))
    (target,) = init("BL Lac", file).targets
    assert (list(target.feeds), round(target.ra, 2), target.redshift) == (["counts"], 330.68, 0.069)


def test_init_selects_from_the_sky(init):
    assert len(init("--sky").targets) == 3814
    near = init("--sky", "--site", "hess", "--max-redshift", 0.12, "--class", "BL Lac", "--tev")
    assert {"PKS 2155-304", "PKS 2005-489"} <= set(near.by_name)
    # Too far north, too distant, a radio galaxy, and of unknown redshift.
    assert not {"Mkn 421", "PG 1553+113", "Cen A", "TXS 1515-273"} & set(near.by_name)
    assert all(lookup(name).tev_name for name in near.by_name)
    wider = init("3C 279", "--sky", "--max-redshift", 0.12, "--unknown-redshift", "--class", "hsp")
    assert {"3C 279", "TXS 1515-273", "Mkn 421"} <= set(wider.by_name)
    assert "BL Lac" not in wider.by_name


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "give the names"),
        (["Mrk 421", "Markarian 421"], "are one source"),
        (["Mrk 421", "BL Lak"], "nearest names are BL Lac"),
        (["Mrk 421", "missing.csv"], "missing.csv"),
        (["Mrk 421", "--site", "mars"], "no known site"),
        (["Mrk 421", "--tev"], "needs --sky"),
        (["--sky", "--class", "star"], "choose from agn"),
        (["--sky", "--max-redshift", "0"], "no source"),
    ],
)
def test_init_refuses_what_it_cannot_be_sure_of(cli, tmp_path, words, message):
    result = cli("init", *words, "--out", tmp_path / "a.yml")
    assert result.exit_code
    assert message in result.stderr
    assert not (tmp_path / "a.yml").exists()
