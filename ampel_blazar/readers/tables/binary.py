"""Excel, Parquet and HDF5, through their libraries and within the limits that text has."""

import csv
import datetime
import re
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from io import BytesIO, StringIO
from itertools import islice
from typing import Any, TypeVar

import numpy as np

from ampel_blazar.core import InputError
from ampel_blazar.readers.settings import ReadSettings
from ampel_blazar.readers.tables.columns import Cells, Columns
from ampel_blazar.readers.tables.containers import described, foreign_parser, from_array
from ampel_blazar.readers.tables.delimited import MAX_CELLS, MAX_LINES, parse_delimited
from ampel_blazar.readers.tables.layout import MAX_COLUMNS, known_names
from ampel_blazar.readers.tables.text import MAX_BYTES, Origin

_MOST_OBJECTS = 10_000
_ROWS_AT_ONCE = 4096
_Part = TypeVar("_Part")


def _check_size(rows: int, columns: int, size: int) -> None:
    if rows > MAX_LINES or columns > MAX_COLUMNS or rows * columns > MAX_CELLS or size > MAX_BYTES:
        raise ValueError(
            f"it is over the limit of {MAX_LINES:,} rows, {MAX_COLUMNS:,} columns, "
            f"{MAX_CELLS:,} cells or {MAX_BYTES >> 20} MiB; split it into several files"
        )


def _one_of(
    parts: Mapping[str, _Part], likely: Sequence[str], source: Origin, settings: ReadSettings
) -> _Part:
    """The table that the settings name, or the only one that could be meant."""
    names = [name for name in parts if name.strip("/") == str(settings.sheet).strip("/")]
    if settings.sheet is None:
        names = list(likely or parts)
    if len(names) == 1:
        return parts[names[0]]
    if not parts:
        raise InputError("holds no table", source=source)
    listing = ", ".join(name[:40] for name in islice(names or parts, 20))
    raise InputError(f"its tables are {listing}; set sheet to the one to read", source=source)


def parse_workbook(data: bytes, source: Origin, settings: ReadSettings) -> Columns:
    """A sheet, which may have a title and empty rows as a text table may."""
    import openpyxl

    with foreign_parser("Excel workbook", source):
        _check_size(0, 0, sum(part.file_size for part in zipfile.ZipFile(BytesIO(data)).filelist))
        book = openpyxl.load_workbook(
            BytesIO(data), read_only=True, data_only=True, keep_links=False
        )
        sheets = {}
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Other programs often state them wrongly.
            if any(map(any, islice(_rows_of(sheet), 200))):
                sheets[sheet.title] = sheet
        likely = [name for name, sheet in sheets.items() if _has_header(sheet)]
        text = StringIO()
        writer, cells = csv.writer(text, delimiter="\t", lineterminator="\n"), 0
        for number, row in enumerate(_rows_of(_one_of(sheets, likely, source, settings)), 1):
            cells += len(row)
            _check_size(number, len(row), max(text.tell(), cells * MAX_BYTES // MAX_CELLS))
            writer.writerow(row)
    # A CSV that was opened with the wrong delimiter lies whole in the first column.
    content = text.getvalue()
    if "\t" not in content:
        content = re.sub(r'(?m)^"(.*)"$', lambda line: line[1].replace('""', '"'), content)
    table = parse_delimited(content, source, settings)
    line = table.place
    table.place = lambda row: line(row).replace("line", "row")
    return table


def _rows_of(sheet: Any) -> Iterator[list[str]]:
    for row in sheet.iter_rows(values_only=True):
        yield list(map(_spelt, row))


def _has_header(sheet: Any) -> bool:
    return any(known_names(row) > 1 for row in islice(_rows_of(sheet), 200))


def _spelt(cell: Any) -> str:
    if isinstance(cell, datetime.datetime):
        return cell.isoformat().removesuffix("T00:00:00")
    return "" if cell is None else re.sub(r"[\t\r\n]", " ", str(cell))


def parquet_names(data: bytes, source: Origin) -> list[str]:
    from pyarrow import BufferReader, parquet

    with foreign_parser("Parquet file", source):
        return list(parquet.read_schema(BufferReader(data)).names)


def parquet_batches(data: bytes, names: Sequence[str]) -> Iterator[Any]:
    """The rows of those of these columns that the file has, a few thousand at a time."""
    from pyarrow import BufferReader, parquet

    header = parquet.read_metadata(BufferReader(data))
    present = [name for name in header.schema.to_arrow_schema().names if name in names]
    groups = map(header.row_group, range(header.num_row_groups))
    chunks = [group.column(n) for group in groups for n in range(group.num_columns)]
    chunks = [chunk for chunk in chunks if chunk.path_in_schema.split(".")[0] in present]
    _check_size(header.num_rows, len(present), sum(c.total_uncompressed_size for c in chunks))
    _check_size(0, 0, sum(chunk.num_values for chunk in chunks) * MAX_BYTES // MAX_CELLS)
    # As a dictionary, one long text that every row repeats is held only once.
    texts = {chunk.path_in_schema for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"}
    file = parquet.ParquetFile(
        BufferReader(data), metadata=header, read_dictionary=texts & {*names}
    )
    size = 0
    for batch in file.iter_batches(_ROWS_AT_ONCE, columns=present, use_threads=False):
        size += batch.nbytes
        _check_size(0, 0, size // 2)
        yield batch


def parse_parquet(data: bytes, source: Origin, settings: ReadSettings) -> Columns:
    """The columns that hold one number, text or time in each row."""
    from pyarrow import BufferReader, parquet, types

    with foreign_parser("Parquet file", source):
        schema = parquet.read_schema(BufferReader(data))
        names = [field.name for field in schema if not types.is_nested(field.type)]
        batches = [list(map(_from_arrow, batch.columns)) for batch in parquet_batches(data, names)]
        cells = [_joined(parts) for parts in zip(*batches, strict=True)]
        table = Columns(names, cells or [np.empty(0) for _ in names], source, settings)
        header = (schema.metadata or {}).get(b"table_meta_yaml", b"").decode()
    return described(table, header)


def _joined(parts: Sequence[Cells]) -> Cells:
    if len({part.dtype for part in parts}) > 1:
        parts = [part.astype(str).astype(object) for part in parts]
    return np.concatenate(parts)


def _from_arrow(column: Any) -> Cells:
    from pyarrow import types

    if types.is_dictionary(column.type):
        labels = np.append(_from_arrow(column.dictionary).astype(object), "")
        return labels[column.indices.fill_null(-1).to_numpy()]
    if types.is_integer(column.type):
        whole = column.fill_null(0).to_numpy()
        return from_array(
            np.ma.masked_array(whole, column.is_null().to_numpy(zero_copy_only=False))
        )
    numeric = (types.is_floating, types.is_decimal, types.is_boolean)
    if any(is_kind(column.type) for is_kind in numeric):
        return np.asarray(column.cast("float64", safe=False).to_numpy(zero_copy_only=False))
    values = column.to_numpy(zero_copy_only=False)
    return from_array(np.ma.masked_array(values, column.is_null().to_numpy(zero_copy_only=False)))


def parse_hdf5(data: bytes, source: Origin, settings: ReadSettings) -> Columns:
    """A dataset of records, as astropy writes; a group of columns; or a data frame of pandas."""
    import h5py

    with foreign_parser("HDF5 file", source), h5py.File(BytesIO(data)) as file:
        found: dict[str, Any] = {}
        # This follows no link, so it cannot leave the file.
        file.visititems(
            lambda name, item: found.update({name: item}) or len(found) > _MOST_OBJECTS or None
        )
        datasets = {name: item for name, item in found.items() if isinstance(item, h5py.Dataset)}
        tables: dict[str, dict[str, Any]] = {}
        for path, dataset in datasets.items():
            group, _, name = path.rpartition("/")
            if dataset.dtype.names:
                tables[path] = {"": dataset}
            elif dataset.shape and not name.endswith("__table_column_meta__"):
                tables.setdefault(group or "/", {})[name] = dataset
        likely = [path for path, parts in tables.items() if known_names(_names_in(parts)) > 1]
        parts = _one_of(tables, likely, source, settings)
        table = _from_datasets(parts, source, settings)
        header = (
            datasets.get(f"{parts[''].name[1:]}.__table_column_meta__") if "" in parts else None
        )
        lines = [] if header is None else [line.decode() for line in _loaded([header])[0]]
    return described(table, "\n".join(lines))


def _names_in(parts: Mapping[str, Any]) -> list[str]:
    return list(parts[""].dtype.names if "" in parts else parts)


def _loaded(datasets: Sequence[Any]) -> list[Any]:
    if any(dataset.external or dataset.is_virtual for dataset in datasets):
        raise ValueError("data in other files is not read")
    rows = max((dataset.shape[0] for dataset in datasets), default=0)
    _check_size(rows, len(datasets), sum(dataset.nbytes for dataset in datasets))
    return [dataset[()] for dataset in datasets]


def _from_datasets(parts: Mapping[str, Any], source: Origin, settings: ReadSettings) -> Columns:
    arrays = dict(zip(parts, _loaded(list(parts.values())), strict=True))
    if "" in arrays:
        arrays = {name: arrays[""][name] for name in arrays[""].dtype.names}
    elif "block0_items" in arrays:
        arrays = _data_frame(arrays)
    if any(name.startswith("values_block_") for name in arrays):
        raise ValueError("pandas has pickled its columns' names; save it as Parquet")
    if len({len(array) for array in arrays.values()}) > 1:
        raise ValueError(f"the datasets {', '.join(islice(arrays, 20))} differ in length")
    units = {
        n: str(from_array(np.array([parts[name].attrs[key]]))[0])
        for n, name in enumerate(arrays)
        for key in ("units", "unit")
        if name in parts and key in parts[name].attrs
    }
    return Columns(list(arrays), list(map(from_array, arrays.values())), source, settings, units)


def _data_frame(arrays: Mapping[str, Any]) -> dict[str, Any]:
    """pandas keeps the columns of each type as one block."""
    columns: dict[str, Any] = {}
    for block in (name for name in arrays if re.fullmatch(r"block\d+_items", name)):
        names, values = from_array(arrays[block]), arrays[block.replace("items", "values")]
        if values.ndim != 2:
            raise ValueError(f"pandas has pickled {', '.join(names[:20])}; save it as Parquet")
        columns |= dict(zip(names, values.T, strict=True))
    return columns
