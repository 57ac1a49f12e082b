from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ampel_blazar import InputError, LightCurve
from ampel_blazar.core.time import to_iso
from ampel_blazar.readers.formats import formats

SPLINTERS = [
    *(bytes([byte]) for byte in b'\n,;\t "#<-.[]{}:\0\xff'),
    b"",
    b"nan",
    b"1e999",
    b"9" * 30,
]
POINTS = st.lists(
    st.tuples(
        st.integers(0, 8).map(lambda step: 58000 + step / 4),
        st.floats(-1e6, 1e6) | st.just(1.0),
        st.sampled_from([0.0, 0.5, 1e-9]),
        st.booleans(),
    ),
    min_size=1,
    max_size=30,
)


@given(
    POINTS,
    st.sampled_from([",", ";", "\t", " "]),
    st.booleans(),
    st.sampled_from(["utf-8", "utf-16"]),
)
def test_a_table_reads_as_its_distinct_rows_in_order(parse, points, delimiter, commas, encoding):
    def spell(cell):
        return str(cell).replace(".", "," if commas and delimiter != "," else ".")

    lines = [("mjd", "flux", "flux_err", "upper_limit"), *points]
    text = "".join(delimiter.join(map(spell, line)) + "\n" for line in lines)
    reading = parse(text.encode(encoding))
    distinct = {(mjd, value, 0 if limit else error, limit) for mjd, value, error, limit in points}
    mjd, value, error, limit = zip(*distinct, strict=True)
    expected = LightCurve.of(mjd, value, error, upper_limit=limit)
    for name in LightCurve.COLUMNS:
        np.testing.assert_array_equal(getattr(reading.curves[0], name), getattr(expected, name))
    assert sum(reading.dropped.values()) == len(points) - len(distinct)


@given(st.lists(st.tuples(st.integers(0, 4), st.sampled_from("ab"), st.integers(0, 9)), min_size=1))
def test_counts_equal_a_plain_dictionary(parse, observed):
    lines = [f"{day},{day + 1},{n_on},5,0.5,{name}\n" for day, name, n_on in observed]
    counts = parse("".join(["mjd_start,mjd_stop,n_on,n_off,alpha,bin\n", *lines])).counts
    assert {
        (counts.start[row], counts.bins[column]): counts.n_on[row, column]
        for row, column in np.argwhere(counts.alpha)
    } == {(day, name): n_on for day, name, n_on in observed}


@given(st.floats(40000, 70000))
def test_three_spellings_of_a_time_agree(parse, mjd):
    for time in (mjd, mjd + 2400000.5, to_iso(mjd)):
        (curve,) = parse(f"time,flux,flux_err\n{time},1,1\n").curves
        assert curve.mjd[0] == pytest.approx(mjd, abs=1e-8)


@settings(max_examples=400)
@given(st.data())
def test_a_damaged_file_is_read_or_refused(samples, parse, data):
    content = bytearray(samples[data.draw(st.sampled_from(sorted(samples)))])
    for _ in range(data.draw(st.integers(1, 4))):
        at = data.draw(st.integers(0, len(content)))
        content[at : at + data.draw(st.sampled_from([0, 1, 5, 9999]))] = data.draw(
            st.sampled_from(SPLINTERS)
        )
    forced = data.draw(st.none() | st.sampled_from(sorted(formats())))
    with suppress(InputError):
        for curve in parse(bytes(content), format=forced, bad_rows="drop").curves:
            assert np.isfinite([getattr(curve, name) for name in curve.COLUMNS]).all()
            assert (np.diff(curve.stop) >= 0).all()
            assert ((curve.start <= curve.stop) & (curve.err_lo >= 0) & (curve.err_hi >= 0)).all()
