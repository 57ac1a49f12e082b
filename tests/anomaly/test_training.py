import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from ampel_blazar import InputError, LightCurve
from ampel_blazar.anomaly import (
    AnomalySettings,
    Model,
    TooLittleHistory,
    alarm_episodes,
    is_alarm,
    train,
)
from ampel_blazar.readers import read_bands

QUICK = AnomalySettings(effort="quick")


def test_training_is_repeatable_and_blind_to_what_came_later(model, blazar, caplog):
    short = LightCurve.of(56790 + np.arange(50), 1, 0.1, band="radio")
    again = train([short, *(curve.until(56800) for curve in blazar[::-1])], model.settings)
    assert again.to_files() == model.to_files()
    assert (again.bands, again.trained_until) == (("gamma", "optical"), 56800)
    assert "band radio is left out: it has 11 time bins" in caplog.text


def test_a_saved_model_scores_the_same(model, blazar, tmp_path):
    model.save(tmp_path)
    loaded = Model.load(tmp_path)
    assert loaded.version == model.version
    assert loaded.scan(blazar, after=57150) == model.scan(blazar, after=57150)
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) < 200_000


def edited(**changes):
    return lambda files: (
        files | {"model.json": json.dumps(json.loads(files["model.json"]) | changes)}
    )


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda files: {}, "model.json is missing"),
        (lambda files: files | {"model.json": b"{"}, "not a light-curve model"),
        (lambda files: files | {"weights.f32": files["weights.f32"][::-1]}, "damaged"),
        (edited(format_version=99), "upgrade"),
        (edited(past={"years": "many"}), "model.json, past"),
    ],
)
def test_a_damaged_model_is_refused_by_name(model, damage, cause):
    with pytest.raises(InputError, match=f"somewhere.*{cause}"):
        Model.from_files(damage(model.to_files()), source="somewhere")


@pytest.mark.parametrize("days", [0, 1, 19])
def test_too_little_history(steady, days):
    with pytest.raises(TooLittleHistory, match=f"a has {days}, b has {days}"):
        train(steady(days=days))


def test_nothing_but_limits_gives_a_model_that_sees_a_first_detection(steady, least_effort):
    limits = [replace(curve, upper_limit=curve.value < 20) for curve in steady(a=[40])]
    model = train(limits, AnomalySettings(train_until=60700, effort="quick"))
    *before, last = model.scan(limits, error_samples=0)
    assert not alarm_episodes(before, QUICK)
    assert is_alarm(last, QUICK)


def test_constant_errorless_and_negative_fluxes_can_be_trained_on(least_effort):
    day = 60000.5 + np.arange(300)
    noise = np.random.default_rng(0).normal(-0.2, 1, 300) + 12 * (day == day[-1])
    curves = [
        LightCurve.of(day[:20], 5, 0, band="flat"),
        LightCurve.of(day, noise, 0, band="faint"),
    ]
    model = train(curves, AnomalySettings(train_until=60280, effort="quick"))
    steps = model.scan(curves, error_samples=3)[2:]
    assert np.isfinite([(s.sigma, s.sigma_err, s.far_per_year, s.flux_ratio) for s in steps]).all()
    assert alarm_episodes(steps, AnomalySettings(false_alarms_per_year=0.01)) == [steps[-1:]]


def test_tensorflow_is_imported_late_and_silently(steady_model, tmp_path):
    steady_model.save(tmp_path)
    script = f"""
import sys
from ampel_blazar import LightCurve
from ampel_blazar.anomaly import Model
from ampel_blazar.cli.curves import scan, train
model = Model.load({str(tmp_path)!r})
assert "tensorflow" not in sys.modules
print(len(model.scan([LightCurve.of([1, 2, 3], 10, 1, band="a")])))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("3\n", "")


def test_bl_lac_alarms_on_the_rise_of_its_known_flares(shared):
    folder = shared / "data/bllac"
    files = "lcr_4FGL_J2202.7+4216_3day_fixed.json", "lulin_R_g2200r_LuS_20180401-now.dat"
    curves = read_bands([folder / name for name in files])
    model = train(curves, AnomalySettings(train_until="2019-01-01", effort="quick"))
    episodes = alarm_episodes(model.scan(curves, after=model.trained_until, error_samples=0), QUICK)
    for start, stop in (58594, 58608), (59055, 59082), (59108, 59130):
        assert any(start <= alarms[0].mjd <= stop for alarms in episodes)
    assert len(episodes) < 25


def test_an_older_model_keeps_its_version_when_it_is_stored_again(model):
    record = json.loads(model.to_files()["model.json"])
    for band in record["bands"]:
        del band["zero"]
    older = Model.from_files(model.to_files() | {"model.json": json.dumps(record).encode()})
    assert Model.from_files(older.to_files()).version == older.version
