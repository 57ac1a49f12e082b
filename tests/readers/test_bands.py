import pytest

from ampel_blazar import InputError
from ampel_blazar.readers import read_bands


def table(days, value, header="mjd,flux,flux_err"):
    return "".join([f"{header}\n", *(f"{58000 + day},{value},{value / 10}\n" for day in days)])


def test_units_are_converted_and_the_later_file_holds(save):
    first = save(table([0, 1], 2, "mjd,flux (Jy),flux_err"), "a")
    second = save(table([1, 2], 3000, "mjd,flux [mJy],flux_err"), "b")
    (curve,) = read_bands([f"radio={first}", f"radio={second}"])
    assert (curve.band, curve.unit, curve.value.tolist()) == ("radio", "Jy", [2, 3, 3])
    assert curve.err_hi.tolist() == pytest.approx([0.2, 0.3, 0.3])


def test_the_unit_does_not_depend_on_which_files_are_given(save, samples):
    (curve,) = read_bands([save(samples["gamma-cat"])])
    assert (curve.unit, curve.value[0]) == ("1 / (s cm2)", pytest.approx(2.5e-10, abs=0))


@pytest.mark.parametrize(("other", "cause"), [("magnitudes", "in mag"), ("hawc", "2000gev")])
def test_what_cannot_be_merged_is_refused(other, cause, save, samples):
    paths = [save(samples[name], name) for name in ("gamma-cat", other)]
    with pytest.raises(
        InputError, match=f"{other}, band tev: .*{cause}.*gamma-cat.*band of its own"
    ):
        read_bands(f"tev={path}" for path in paths)
    assert len(read_bands(paths)) == 2


@pytest.mark.parametrize(
    ("days", "value", "sizes"),
    [
        ([5, 6], 2.5, {"flux": 5}),
        ([1, 2, 3], 2, {"flux": 4}),
        ([0.5, 1.5], 2, {"flux": 3, "flux_2": 2}),
        ([0, 1, 2], 5, {"flux": 3, "flux_2": 3}),
        ([5, 6], 1e-7, {"flux": 3, "flux_2": 2}),
    ],
)
def test_nameless_files_join_only_what_they_continue(days, value, sizes, save, caplog):
    curves = read_bands([save(table([0, 1, 2], 2), "a"), save(table(days, value), "b")])
    assert {curve.band: len(curve) for curve in curves} == sizes
    assert ("BAND=FILE" in caplog.text) == (len(sizes) == 2)


def test_naming_does_not_change_as_a_file_grows(parse):
    text = "mjd,flux,flux_err,band\n58000,1,1,g\n"
    assert [curve.band for curve in parse(text, band="own").curves] == ["own_g"]
    text += "58001,1,1,r\n"
    assert [curve.band for curve in parse(text, band="own").curves] == ["own_g", "own_r"]
    only = parse(text, band="own", bands="r")
    assert [(curve.band, curve.mjd[0]) for curve in only.curves] == [("own", 58001)]
    assert only.dropped == {"band not asked for": 1}


def test_counts_are_not_a_band(save, samples):
    with pytest.raises(InputError, match="not a light curve"):
        read_bands([save(samples["counts"])])
