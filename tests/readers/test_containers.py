"""Tables in Excel, Parquet, HDF5 and JSON."""

import json
from datetime import datetime
from io import BytesIO

import h5py
import numpy as np
import openpyxl
import pyarrow
import pytest
from astropy.table import Table
from pyarrow import parquet

from ampel_blazar import InputError
from ampel_blazar.readers.tables import binary

COLUMNS = {"mjd": [58000.5, 58001.5], "flux": [1.234, 2.0], "flux_err": [0.25, 0.5]}
HEADER, *ROWS = [list(COLUMNS), *zip(*COLUMNS.values(), strict=True)]
RECORDS = [dict(zip(HEADER, row, strict=True)) for row in ROWS]
DATES = [datetime(2017, 9, 4, 12), datetime(2017, 9, 5, 12)]  # noqa: DTZ001


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content := BytesIO())
    return content.getvalue()


def as_parquet(columns, **options):
    parquet.write_table(pyarrow.table(columns), content := BytesIO(), **options)
    return content.getvalue()


def hdf5(datasets):
    with h5py.File(content := BytesIO(), "w") as file:
        for name, data in datasets.items():
            file[name] = data
    return content.getvalue()


FORMS = {
    "a sheet": lambda: workbook(data=[HEADER, *ROWS]),
    "a sheet as people keep it": lambda: workbook(
        notes=[["Ask Ann"]],
        data=[["BL Lac"], [], [None, *HEADER], *([None, *row] for row in ROWS), []],
    ),
    "a sheet with dates": lambda: workbook(
        data=[
            ["date", *HEADER[1:]],
            *([day, *row[1:]] for day, row in zip(DATES, ROWS, strict=True)),
        ]
    ),
    "a CSV in one column": lambda: workbook(
        data=[[",".join(map(str, r))] for r in (HEADER, *ROWS)]
    ),
    "Parquet": lambda: as_parquet(COLUMNS | {"notes": ["a", None], "lists": [[1], [2]]}),
    "Parquet with dates": lambda: as_parquet(COLUMNS | {"mjd": DATES}),
    "HDF5 records": lambda: hdf5({"curve": Table(COLUMNS).as_array(), "other": [1, 2, 3]}),
    "HDF5 columns": lambda: hdf5({f"a/{name}": cells for name, cells in COLUMNS.items()}),
    "HDF5 of pandas": lambda: hdf5(
        {"df/block0_items": np.array(HEADER, "S"), "df/block0_values": ROWS, "df/axis0": [0]}
    ),
    "JSON lines": lambda: "\n".join(map(json.dumps, RECORDS)),
    "JSON in an envelope": lambda: json.dumps({"status": "ok", "rows": RECORDS}),
    "JSON by index": lambda: json.dumps({k: dict(enumerate(v)) for k, v in COLUMNS.items()}),
    "JSON split": lambda: json.dumps({"columns": HEADER, "index": [0, 1], "data": ROWS}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_container_gives_the_same_table(form, parse):
    (curve,) = parse(FORMS[form]()).curves
    assert [curve.mjd.tolist(), curve.value.tolist(), curve.err_lo.tolist()] == [*COLUMNS.values()]


def test_astropy_s_units_are_kept_in_hdf5(parse, tmp_path):
    table = Table(COLUMNS, units={"flux": "Jy", "flux_err": "mJy"})
    table.write(tmp_path / "a.h5", path="curve", serialize_meta=True)
    (curve,) = parse((tmp_path / "a.h5").read_bytes()).curves
    assert (curve.unit, curve.err_lo[0]) == ("Jy", pytest.approx(0.00025))


def test_two_tables_in_one_file_need_a_choice(parse):
    one, two = (Table(COLUMNS)[n : n + 1].as_array() for n in (0, 1))
    for content in (
        workbook(a=[HEADER, ROWS[0]], b=[HEADER, ROWS[1]]),
        hdf5({"a": one, "b": two}),
        json.dumps({"a": RECORDS[:1], "b": RECORDS[1:]}),
    ):
        with pytest.raises(InputError, match="tables are a, b; set sheet"):
            parse(content)
        assert parse(content, sheet="b").curves[0].value.tolist() == [2]


def test_a_bad_cell_is_named_by_its_row(parse):
    with pytest.raises(InputError, match="row 4: flux '#DIV/0!' is not a number"):
        parse(workbook(data=[HEADER, *ROWS, [58002, "#DIV/0!", 1]]))


def test_what_unpacks_beyond_the_limits_is_refused_unread(parse, monkeypatch):
    with h5py.File(content := BytesIO(), "w") as file:
        file.create_dataset("curve", (10**12,), [("mjd", "f8"), ("flux", "f8")], chunks=(10,))
    monkeypatch.setattr(binary, "MAX_BYTES", 2**20)
    for packed in (
        content.getvalue(),
        as_parquet({"mjd": np.zeros(500_000)}),
        workbook(data=[[str(n) * 30_000] for n in range(40)]),
    ):
        with pytest.raises(InputError, match="over the limit"):
            parse(packed)


def test_hdf5_does_not_reach_into_other_files(parse, save):
    other = save(np.array(COLUMNS["flux"]).tobytes(), "other")
    with h5py.File(content := BytesIO(), "w") as file:
        file["mjd"] = COLUMNS["mjd"]
        file.create_dataset("flux", (2,), "f8", external=[(other, 0, 16)])
    with pytest.raises(InputError, match="other files"):
        parse(content.getvalue())
