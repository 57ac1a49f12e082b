import bz2
import csv
import gzip
import lzma
import pickle
import re
from io import StringIO

import numpy as np
import pytest
from astropy.table import Table
from astropy.time import Time

from ampel_blazar import InputError
from ampel_blazar.readers import read_counts, read_table
from ampel_blazar.readers.tables import text

DELIMITED = ["table", "counts", "fluxes", "ovro", "lcr-csv", "asas-sn", "ztf-irsa", "aavso"]
SPACED = ["magnitudes", "gamma-cat", "hawc", "swift-xrt", "rxte-asm", "maxi", "atlas"]
SAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "unmarked UTF-16": lambda text: text.encode("utf-16-be"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "no last newline": lambda text: text.rstrip("\n"),
    "empty rows": lambda text: "\n" + text.replace("\n", "\n\n"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
}
TYPED = {
    "title": lambda text: "BL Lac, 2200+420 (2019)\n\n" + text,
    "short title": lambda text: "BL Lac R\n" + text,
    "code page": lambda text: ("Données de Zürich\n" + text).encode("cp1252"),
    "joined files": lambda text: text + text,
}


def with_decimal_commas(text):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text)


def redelimited(text, delimiter, spell=str, **dialect):
    output = StringIO()
    table = csv.reader(text.splitlines(), delimiter="\t" if "\t" in text else ",")
    csv.writer(output, delimiter=delimiter, **dialect).writerows(map(spell, row) for row in table)
    return output.getvalue()


@pytest.mark.parametrize("name", [*DELIMITED, *SPACED, "lcr-json"])
def test_a_file_as_saved_reads_like_the_clean_one(name, samples, parse, rows):
    text = samples[name].decode()
    clean = parse(text)
    for change, saved in (SAVED | (TYPED if name != "lcr-json" else {})).items():
        reading = parse(saved(text))
        assert (reading.format, rows(reading)) == (name, rows(clean)), change


@pytest.mark.parametrize("name", DELIMITED)
def test_any_delimiter_and_decimal_mark(name, samples, parse, rows):
    text = samples[name].decode()
    for delimiter in ",;\t|":
        for spell in (str, with_decimal_commas):
            for quoting in (csv.QUOTE_MINIMAL, csv.QUOTE_ALL):
                saved = redelimited(text, delimiter, spell, quoting=quoting)
                padded = f"Title{delimiter * 2}\n{saved}{delimiter * 2}\n"
                assert rows(parse(saved)) == rows(parse(padded)) == rows(parse(text)), saved


@pytest.mark.parametrize("name", SPACED)
def test_blank_separated_files_take_other_delimiters(name, samples, parse, rows):
    text = samples[name].decode()
    for delimiter, spell in (
        ("\t", str),
        (";", with_decimal_commas),
        (" ", with_decimal_commas),
        (",", str),
    ):
        lines = [
            line if re.match(r"\s*(# |#[a-zC]|[%!])", line) else delimiter.join(spell(line).split())
            for line in text.splitlines()
        ]
        assert rows(parse("\n".join(lines))) == rows(parse(text)), lines


@pytest.mark.parametrize("name", [*DELIMITED[2:], *SPACED, "counts", "lcr-json"])
def test_any_letter_case(name, samples, parse, rows):
    clean = parse(samples[name])
    for changed in map(parse, (samples[name].upper(), samples[name].lower())):
        assert rows(changed) == rows(clean)
        assert [curve.unit for curve in changed.curves] == [curve.unit for curve in clean.curves]


@pytest.mark.parametrize(
    ("column", "time", "settings"),
    [
        ("mjd", "58863.25", {}),
        ("mjd", "2458863.75", {}),
        ("JD", "2458863.75", {}),
        ("JD-2450000", "8863.75", {}),
        ("JD", "8863.75", {"time_offset": 2450000}),
        ("time", "2020-01-15T06:00:00", {}),
        ("mjd", "2020-01-15 06:00:00Z", {}),
        ("date", "2020-01-15T08:00:00+02:00", {}),
        ("date", "2020/01/15 6:00", {}),
        ("date", "2020-01-15.25", {}),
        ("date", "15.01.2020 06:00", {}),
        ("date", "1/15/2020 6:00 AM", {}),
        ("date", "15 Jan 2020 06:00", {}),
        ("date", "43845.25", {"time_format": "excel"}),
        ("year", repr(2020 + 14.25 / 366), {}),
        ("unix", "1579068000", {}),
        ("MET", "600760805", {}),
        ("time", repr(float(Time(58863.25, format="mjd").tt.mjd)), {"time_scale": "tt"}),
    ],
)
def test_times(column, time, settings, parse):
    (curve,) = parse(f"{column},flux,flux_err\n{time},1.5,0.5\n", **settings).curves
    assert curve.mjd[0] == pytest.approx(58863.25, abs=1e-9)


def test_a_date_and_its_hour_are_one_cell_between_blanks(parse, rows):
    reading = parse("date flux flux_err\n2020-01-15 06:00:00 1.5 0.5\n")
    assert rows(reading) == [("flux", 58863.25, 58863.25, 1.5, 0.5, 0.5, False)]


@pytest.mark.parametrize(
    ("text", "setting", "choice", "first"),
    [
        ("date,flux,err\n01/02/2020,7,1\n", "time_format", "dmy", (58880, 7)),
        ("date,flux,err\n01/02/2020,7,1\n", "time_format", "mdy", (58850, 7)),
        ("time,flux,err\n12,7,1\n", "time_format", "mjd", (12, 7)),
        ("jd,flux,err\n58000.5,7,1\n", "time_offset", 2400000, (58000, 7)),
        ("mjd;flux;err\n58000;1,234;1\n", "decimal", ",", (58000, 1.234)),
        ("mjd;flux;err\n58000;1,234;1\n", "decimal", ".", (58000, 1234)),
        ("when,flux,err\n58000,7,1\n", "columns", {"mjd": "When"}, (58000, 7)),
        ("mjd,flux,flux,err\n58000,7,8,1\n", "columns", {"flux": 3}, (58000, 8)),
        ("mjd,flux,wobble\n58000,7,1\n", "columns", {"flux_err": "none"}, (58000, 7)),
        ("55000.5,12.123456789,0.5\n", "format", "ovro", (55000.5, 12.123456789)),
        ("mjd,flux,err\n57000,oops,1\n58000,7,1\n", "bad_rows", "drop", (58000, 7)),
    ],
)
def test_an_ambiguity_names_the_setting_that_settles_it(text, setting, choice, first, parse):
    with pytest.raises(InputError, match=setting):
        parse(text)
    (curve,) = parse(text, **{setting: choice}).curves
    assert (curve.mjd[0], curve.value[0]) == first


def test_a_code_page_is_guessed_aloud_and_can_be_set(parse, caplog):
    content = "mjd,flux,err,band\n58000,7,1,Ж\n".encode("cp1251")
    assert parse(content).curves[0].band == "Æ"
    assert "encoding" in caplog.text
    assert parse(content, encoding="cp1251").curves[0].band == "Ж"


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("58000,1.5x,0.1", "flux '1.5x' is not a number"),
        ("#VALUE!,1.5,0.1", "mjd '#VALUE!' is not a number"),
        ("2020-13-45,1.5,0.1", "mjd '2020-13-45' is not a date"),
        ("58000,1,5,0,1", "has more cells than the header"),
        ("1e12,1.5,0.1", "is not a time"),
    ],
)
@pytest.mark.parametrize("before", [0, 300])
def test_a_bad_row_is_named_by_its_line(row, cause, before, parse):
    good = ["57000.5,1.5,0.1\n"]
    text = "# note\nmjd,flux,flux_err\n\n" + "".join([*good * before, row, "\n", *good * 20])
    with pytest.raises(InputError, match=f"data, line {before + 4}: .*{cause}"):
        parse(text)


def test_rows_without_a_measurement_are_counted(parse):
    lines = [",1,1", "58001,,1", "58002,NaN,1", "58003,inf,1", "58004,1,-1", *["58005,1,1"] * 2]
    reading = parse("\n".join(["mjd,flux,flux_err", *lines, "58005,2,1", "58006,1"]))
    assert reading.curves[0].value.tolist() == [1, 2]
    assert reading.dropped == {
        "no time": 1,
        "no value": 3,
        "negative error": 1,
        "repeated row": 1,
        "incomplete last line": 1,
    }


def test_a_column_of_endless_units_is_not_parsed(parse, monkeypatch):
    monkeypatch.setattr("ampel_blazar.readers.roles.bands.factor", None)
    lines = [f"{n},1,1,{n}m\n" for n in range(300)]
    assert len(parse("".join(["mjd,flux,err,unit\n", *lines])).curves[0]) == 300


def test_a_bin_longer_than_history_has_no_time(parse):
    assert parse("mjd,time_bin,flux,flux_err\n58000,1e30,1,1\n").dropped == {"no time": 1}


def test_an_absurd_unit_is_not_worked_out(parse):
    assert parse("mjd,flux (10**999999999 Jy),flux_err\n58000,1,1\n").curves[0].unit == ""


@pytest.mark.parametrize(
    "text",
    [
        "Observer;J. Smith\nDate;2020-01-05\nExposure;300\n\nmjd;mag;mag_err\n58000;13.5;0.25\n",
        "2019 campaign\n2458000.5 13.5 0.25\n",
        "2457999.5 nan nan Hill\n" * 30 + "2458000.5 13.5 0.25 Hill\n",
        "mjd\t\tmag\tmag_err\n58000\t13.5\t0.25\n",
        "mjd mag mag err\n58000\t13.5\t0.25\n",
        "mjd,mag,mag_err\n57999,1\n58000,13.5,0.25\n",
        "mjd,flux,flux_err\nd,mag,mag\n58000,13.5,0.25\n",
    ],
)
def test_tables_as_people_type_them(text, parse, rows):
    assert rows(parse(text)) == [("optical", 58000, 58000, 13.5, 0.25, 0.25, False)]


def test_one_table_may_hold_fluxes_and_magnitudes(parse):
    reading = parse(
        "mjd,band,flux,flux_err,mag,mag_err\n1,lat,2e-7,1e-8,,\n2,R,,,13,0.1\n3,R,5,1,14,0.1\n"
    )
    found = {curve.band: (curve.unit, curve.value.tolist()) for curve in reading.curves}
    assert (found, reading.dropped) == ({"lat": ("", [2e-7]), "R": ("mag", [13, 14])}, {})


def test_a_fraction_far_down_a_column_of_whole_numbers(parse):
    lines = [f"{day},2,1\n" for day in range(500)]
    (curve,) = parse("".join(["mjd,flux,flux_err\n", *lines, "500.5,2.75,1\n"])).curves
    assert (curve.mjd[-1], curve.value[-1]) == (500.5, 2.75)


def test_quotes_may_hold_a_line_break_or_stand_alone(parse):
    notes = ['"thin\ncloud"', '12" scope', "none", '8" scope']
    lines = [f"5800{n},{note},{n},0.1\n" for n, note in enumerate(notes)]
    assert parse("".join(["mjd,note,flux,err\n", *lines])).curves[0].value.tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("1,2,-3,4,0.1", "n_on .* is negative"),
        ("1,2,3,,0.1", "n_off .* is missing"),
        ("1,2,3,4,0", "alpha .* is not positive"),
        ("2,1,3,4,0.1", "the observation stops before"),
    ],
)
def test_impossible_counts_are_refused(row, cause, save):
    with pytest.raises(InputError, match=f"line 2: {cause}"):
        read_counts(save(f"mjd_start,mjd_stop,n_on,n_off,alpha\n{row}\n"))


@pytest.mark.parametrize(
    "kind",
    [
        "fits",
        "votable",
        *(
            f"ascii.{name}"
            for name in [
                "ecsv",
                "basic",
                "tab",
                "rdb",
                "ipac",
                "commented_header",
                "fixed_width",
                "fixed_width_two_line",
                "rst",
                "html",
                "latex",
                "aastex",
                "mrt",
            ]
        ),
    ],
)
def test_whatever_astropy_writes(kind, parse, rows, tmp_path):
    columns = {"mjd": [58000.5, 58001.5], "flux": [1.5, 2.5], "flux_err": [0.25, 0.5]}
    Table(columns | {"band": ["r", "g"]}).write(tmp_path / "table", format=kind)
    assert rows(parse((tmp_path / "table").read_bytes())) == [
        ("g", 58001.5, 58001.5, 2.5, 0.5, 0.5, False),
        ("r", 58000.5, 58000.5, 1.5, 0.25, 0.25, False),
    ]


@pytest.mark.parametrize("kind", ["fits", "ascii.ecsv"])
def test_astropy_times_and_units(kind, parse, tmp_path):
    time = Time([58000.5], format="mjd", scale="utc").tt
    table = Table({"time": time, "flux": [2.0], "flux_err": [100.0]})
    table["flux"].unit, table["flux_err"].unit = "Jy", "mJy"
    table.write(tmp_path / "table", format=kind)
    (curve,) = parse((tmp_path / "table").read_bytes()).curves
    assert (curve.mjd[0], curve.err_lo[0]) == pytest.approx((58000.5, 0.1), abs=1e-8)
    assert curve.unit == "Jy"


def test_read_table_gives_numbers_and_text(save):
    table = read_table(
        save("Targets\nName;RA;Z\nMrk 421;166,11;0,03\nOJ 287;133,7;\n".encode("utf-16"))
    )
    assert table["name"].tolist() == ["Mrk 421", "OJ 287"]
    np.testing.assert_array_equal([table["ra"], table["z"]], [[166.11, 133.7], [0.03, np.nan]])
    assert read_table(save("name,class\nMrk 421,bll\n3C 279,fsrq\n"))["class"].tolist() == [
        "bll",
        "fsrq",
    ]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (pickle.dumps([1.0]), "pickle"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not text"),
        (gzip.compress(b"mjd,flux\n" * 99)[:-9], "cannot be unpacked"),
        (b"[" * 100_000, "nests deeper"),
        (b'{"ts": [[1, 2]', "line 1, column 15: broken JSON"),
        (b"# %ECSV 1.0\n# datatype: " + b"[" * 5000 + b"\na\n1\n", "nests deeper"),
        (b"5 1 2\n" + b"(x\n" * 300, "holds no table"),
        (b"a," * 40_000, "longer than the limit"),
        (b"1," * 2000 + b"\n", "1,000 columns"),
        (b'<!DOCTYPE v [<!ENTITY e "text">]><VOTABLE>&e;</VOTABLE>', "entities"),
        (b'<VOTABLE><BINARY><STREAM href="elsewhere"/></BINARY></VOTABLE>', "linked data"),
        (b"<html><body>Service unavailable</body></html>", "web page"),
        (b"mjd,flux,err,band\n" + b"".join(b"5,1,1,b%d\n" % n for n in range(300)), "200 bands"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_refused(content, cause, parse):
    with pytest.raises(InputError, match=f"data.*{cause}"):
        parse(content)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_size_limit_holds_packed_or_not(pack, parse, monkeypatch):
    monkeypatch.setattr(text, "MAX_BYTES", 2**20)
    with pytest.raises(InputError, match="limit of 1 MiB"):
        parse(pack(b"0" * 2**21))
