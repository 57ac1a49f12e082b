"""Files that could be read without complaint, and wrongly."""

import tarfile
from io import BytesIO

import pytest
from astropy.table import MaskedColumn, Table

from ampel_blazar import InputError


def points(reading):
    return {c.band: (c.unit, c.value.tolist(), c.err_lo.tolist()) for c in reading.curves}


@pytest.mark.parametrize(
    ("header", "unit", "error"),
    [
        ("flux (ph/cm^2/s),flux_err", "1 / (s cm2)", 5),
        ("flux (1/cm2/s),flux_err", "1 / (s cm2)", 5),
        ("flux [1e-7 photons/cm2/s],flux_err", "1e-07 / (s cm2)", 5),
        ("flux (×10^-11 cm⁻² s⁻¹),flux_err", "1e-11 / (s cm2)", 5),
        ("flux_mJy,flux_mJy_err", "mJy", 5),
        ("FLUX_JY,ERR_MJY", "Jy", 0.005),
        ("flux (1e-7 ph/cm2/s),flux_err (1e-8 ph/cm2/s)", "1e-07 / (s cm2)", pytest.approx(0.5)),
        ("flux (Jy),flux_err (%)", "Jy", 1),
    ],
)
def test_a_unit_in_a_column_s_name(header, unit, error, parse):
    assert points(parse(f"mjd,{header}\n58000,20,5\n")) == {"flux": (unit, [20], [error])}


def test_a_column_of_units(parse):
    text = "mjd,band,value,error,unit\n1,mm,2,0.5,Jy\n2,R,13,0.25,mag\n3,mm,4000,250,mJy\n"
    assert points(parse(text)) == {"mm": ("Jy", [2, 4], [0.5, 0.25]), "R": ("mag", [13], [0.25])}
    with pytest.raises(InputError, match="line 5: unit 'mag' cannot be converted"):
        parse(text + "4,mm,13,0.1,mag\n")
    telescopes = parse("mjd,flux,flux_err,unit\n1,3,1,1\n2,3,1,2\n")
    assert points(telescopes) == {"flux": ("", [3, 3], [1, 1])}


def test_joined_tables_must_agree_in_their_units(samples, parse):
    first = samples["gamma-cat"]
    with pytest.raises(InputError, match="line 17: a table of other columns or units"):
        parse(first + first.replace(b"m-2", b"cm-2"))


def test_a_value_never_loses_its_error_to_the_other_kind(parse):
    reading = parse("mjd,flux,mag,mag_err\n58000,50,13,0.25\n")
    assert points(reading) == {"optical": ("mag", [13], [0.25])}
    with pytest.raises(InputError, match="no column is named mag_err"):
        parse("mjd,mag,flux_err\n58000,13,0.1\n")


def test_a_failed_magnitude_is_no_flare(parse):
    reading = parse("58000 5.5 0.25\n58001 -99 0.25\n58002 0.000 0.000\n", unit="mag")
    assert (reading.curves[0].value.tolist(), reading.dropped) == ([5.5], {"no value": 2})


@pytest.mark.parametrize("name", ["magnitudes", "fluxes", "ovro"])
def test_columns_rearrange_a_headerless_format(name, parse):
    kind = "mag" if name == "magnitudes" else "flux"
    columns = {kind: 3, f"{kind}_err": 4}
    (curve,) = parse("58000.5 1 13.5 0.25\n", format=name, columns=columns).curves
    assert (curve.mjd[0], curve.value[0], curve.err_lo[0]) == (58000.5, 13.5, 0.25)
    assert curve.unit == {"magnitudes": "mag", "fluxes": "", "ovro": "Jy"}[name]


def test_columns_choose_among_flux_points(samples, parse):
    (curve,) = parse(samples["gamma-cat"], format="veritas", columns={"flux_ul": "flux"}).curves
    assert curve.value[curve.upper_limit].tolist() == [1.5e-7]


@pytest.mark.parametrize(("name", "warning"), [(None, "failed fits"), ("lcr-csv", "is not used")])
def test_columns_for_an_archive_s_file_bring_a_warning(name, warning, samples, parse, caplog):
    parse(samples["lcr-csv"], format=name, columns={"mjd": "Julian Date"})
    assert warning in caplog.text


def test_filters_without_a_header_are_not_one_band(parse):
    text = "2458000.5 13.5 0.25 R\n2458000.6 14.5 0.25 B\n"
    with pytest.raises(InputError, match=r"filters \(B, R\).*band=4"):
        parse(text)
    assert points(parse(text, format="magnitudes", columns={"band": 4}, band="own")) == {
        "own_B": ("mag", [14.5], [0.25]),
        "own_R": ("mag", [13.5], [0.25]),
    }


@pytest.mark.parametrize("mark", ";\t| ")
def test_a_number_too_many_is_refused_and_a_remark_is_not(mark, parse):
    text = "mjd,flux,err\n58000,1,0.5\n58001,2,0.5,cloud\n58002,3,0.5\n".replace(",", mark)
    assert parse(text).curves[0].value.tolist() == [1, 2, 3]
    with pytest.raises(InputError, match="line 5: has more cells"):
        parse(text + "58003,1,004,0.5\n".replace(",", mark))


@pytest.mark.parametrize(
    "text",
    [
        '"mjd" "flux" "flux_err"\n"1" 58863.25 1.5 0.5\n',
        '"mjd","flux","flux_err"\n"58863.25","1.5","0.5",\n',
        "date,time,flux,flux_err\n2020-01-15,06:00:00,1.5,0.5\n",
        "Date;UT;flux;flux_err\n15.01.2020;6:00;1,5;0,5\n",
        "58863.25 1.5 0.5 Hill, north dome\n",
    ],
)
def test_each_cell_keeps_its_meaning(text, parse, rows):
    assert rows(parse(text)) == [("flux", 58863.25, 58863.25, 1.5, 0.5, 0.5, False)]


def test_a_header_alone_holds_no_rows(parse):
    reading = parse("JD\tMagnitude\tBand\tObserver Code\tComp Star 1\tComp Star 2\n")
    assert (reading.format, reading.curves) == ("aavso", ())


def test_a_fits_table_s_time_zero_and_null(parse):
    rate = MaskedColumn([3, 4], mask=[False, True])
    table = Table({"TIME": [21600.0, 43200], "RATE": rate, "ERROR": [1, 1]})
    table.meta = {"MJDREFI": 58000, "MJDREFF": 0.5, "TIMEZERO": 86400}
    table.write(content := BytesIO(), format="fits")
    reading = parse(content.getvalue())
    assert (reading.curves[0].mjd.tolist(), reading.dropped) == ([58001.75], {"no value": 1})


def test_sky_patrol_without_its_cameras(samples, parse, rows):
    assert rows(parse(samples["asas-sn"].replace(b"Camera", b"FWHM"))) == rows(
        parse(samples["asas-sn"])
    )


def test_alerts_in_a_tar_archive(samples, parse, rows):
    def packed(members):
        with tarfile.open(fileobj=(content := BytesIO()), mode="w:gz") as archive:
            for name, data in members.items():
                member = tarfile.TarInfo(name)
                member.size = len(data)
                archive.addfile(member, BytesIO(data))
        return content.getvalue()

    alerts = {"1.avro": samples["ztf-alert"], "._1.avro": b"macOS", "2.avro": samples["ztf-alert"]}
    assert rows(parse(packed(alerts))) == rows(parse(samples["ztf-alert"]))
    with pytest.raises(InputError, match="unpack it"):
        parse(packed({"curve.qdp": samples["swift-xrt"]}))
