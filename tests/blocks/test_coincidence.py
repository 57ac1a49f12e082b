import numpy as np
import pytest

from ampel_blazar import InputError, LightCurve, SkyEvent
from ampel_blazar.blocks import chance_coincidence, coincidences, flare_states


@pytest.fixture(scope="module")
def states():
    """Covered from 0 to 50 and from 200 to 250, with a flare on both sides of the gap."""
    time = np.r_[0:50, 200:250]
    return flare_states(LightCurve.of(time, np.repeat([1, 9, 1], [40, 20, 40]), 0.1, stop=time + 1))


def at(*times):
    return [SkyEvent(str(index), "neutrino", time) for index, time in enumerate(times)]


def test_only_covered_events_count(states):
    result = coincidences(states, at(-5, 10, 45, 100, 205, 209.9, 300), targets=10)
    assert (result.covered, result.observed, result.expected) == (4, 3, pytest.approx(0.8))
    exact = 4 * 0.2**3 * 0.8 + 0.2**4
    assert result.p_value == pytest.approx(exact)
    assert result.p_value_simulated == pytest.approx(exact, rel=0.06)
    assert result.p_value_corrected == pytest.approx(1 - (1 - exact) ** 10)
    assert result.matches[3][1] == "no coverage"


def test_only_coverage_in_the_period_of_the_events_counts(states):
    result = coincidences(states, at(10, 45), period=(20.5, 47.5))
    assert (result.covered, result.p_value) == (1, pytest.approx(7.5 / 27))
    with pytest.raises(InputError, match="no coverage"):
        coincidences(states, at(100), period=(60, 150))


def test_no_events_are_no_evidence(states):
    result = coincidences(states, [])
    assert (result.p_value, result.p_value_simulated, result.p_value_corrected) == (1, 1, 1)


def test_a_simulation_never_claims_a_p_value_of_zero(states):
    result = coincidences(states, at(*[45] * 30), simulations=999, targets=5)
    assert result.p_value_simulated == 0.001
    assert result.p_value_corrected == pytest.approx(5 * 0.2**30, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("position", "matches"),
    [((3, 10), 1), ((358, 10), 0), ((359.5, 8.5), 1), ((359.5, 11.5), 0)],
)
def test_the_error_box_is_asymmetric_and_wraps(states, position, matches):
    event = SkyEvent("a", "neutrino", 45, ra=359.5, dec=10, box=(1, 4, 2, 1))
    assert coincidences(states, [event], position, simulations=1).observed == matches


def test_the_latest_revision_of_an_event_counts_once(states):
    def count(*revisions):
        events = [SkyEvent("a", "neutrino", 45, dec=0, radius=1, **more) for more in revisions]
        return coincidences(states, events, (10, 0), simulations=1).observed

    assert count({"ra": 10}, {"ra": 10.1, "revision": 1}) == 1
    assert count({"ra": 20, "revision": 1}, {"ra": 10}) == 0
    assert count({"ra": 10}, {"retracted": True, "revision": 1}) == 0


def test_events_with_positions_need_the_targets(states):
    with pytest.raises(InputError, match="position"):
        coincidences(states, [SkyEvent("a", "neutrino", 45, ra=1, dec=1)])


def test_the_chance_of_a_coincidence_agrees_with_random_targets():
    draws = np.random.default_rng(0).random((2, 20_000, 30))
    hits = ((draws[0] < 0.05) & (draws[1] < 0.2)).any(axis=1)
    assert chance_coincidence(0.05, 0.2, 30) == pytest.approx(hits.mean(), abs=0.01)
    assert chance_coincidence(1e-20, 0.1, 3) == pytest.approx(3e-21, rel=1e-9, abs=0)
    assert (chance_coincidence(1, 1, 1), chance_coincidence(0.1, 0, 9)) == (1, 0)


@pytest.mark.parametrize("arguments", [(2, 0.1, 1), (0.1, np.nan, 1), (0.1, 0.1, 0)])
def test_impossible_shares_are_refused(arguments):
    with pytest.raises(InputError):
        chance_coincidence(*arguments)
