"""How long `read` takes beside astropy's fast CSV reader, and what a poll of 187 targets costs.

python benchmarks/read_speed.py [ROWS]
"""

import json
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from io import BytesIO
from pathlib import Path

import numpy as np
import openpyxl
import pyarrow
from astropy.io import ascii as astropy_ascii
from pyarrow import parquet

from ampel_blazar.feeds import Collector, FeedSettings, Source
from ampel_blazar.readers import read

TARGETS = 187


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The least CPU time of a few runs, which other processes disturb less than the clock."""
    times = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def peak_bytes(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def tables(rows: int) -> dict[str, list[str]]:
    rng = np.random.default_rng(0)
    mjd = (50000 + np.arange(rows) / 128).tolist()
    flux = rng.lognormal(size=rows).tolist()
    curve = [f"{t:.7f},{f:.5f},{f / 10:.5f}" for t, f in zip(mjd, flux, strict=True)]
    on, off = rng.poisson(5, rows).tolist(), rng.poisson(50, rows).tolist()
    counts = [
        f"{mjd[n // 5]:.7f},{mjd[n // 5] + 0.001:.7f},{on[n]},{off[n]},0.1,{n % 5}"
        for n in range(rows)
    ]
    banded = [f"{row},{'gri'[n % 3]},{n % 50 == 0}" for n, row in enumerate(curve)]
    gaps = [row if n % 1000 else row.split(",")[0] + ",," for n, row in enumerate(curve, 1)]
    return {
        "light curve": ["mjd,flux,flux_err", *curve],
        "shuffled": ["mjd,flux,flux_err", *(curve[n] for n in rng.permutation(rows))],
        "with bands and limits": ["mjd,flux,flux_err,band,upper_limit", *banded],
        "with empty cells": ["mjd,flux,flux_err", *gaps],
        "counts in five bins": ["mjd_start,mjd_stop,n_on,n_off,alpha,bin", *counts],
    }


def time_reading(folder: Path, rows: int) -> None:
    print(f"{rows:,} rows{'read':>22}{'astropy':>10}{'ratio':>8}{'memory / file':>16}")
    path = folder / "table.csv"
    for name, lines in tables(rows).items():
        path.write_text("\n".join(lines) + "\n")
        ours = seconds(partial(read, path))
        theirs = seconds(partial(astropy_ascii.read, path, format="fast_csv", guess=False))
        memory = peak_bytes(partial(read, path)) / path.stat().st_size
        print(f"{name:<28}{ours:6.2f} s{theirs:8.2f} s{ours / theirs:8.2f}{memory:16.1f}")


def other_forms(rows: int) -> dict[str, bytes]:
    """Files that leave the fast path, or go through another library."""
    header, *lines = tables(rows)["light curve"]
    cells = [[float(cell) for cell in line.split(",")] for line in lines]
    records = [dict(zip(header.split(","), row, strict=True)) for row in cells]
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in [header.split(","), *cells]:
        sheet.append(row)
    book.save(workbook := BytesIO())
    parquet.write_table(pyarrow.Table.from_pylist(records), packed := BytesIO())

    def with_more(names: str, more: Callable[[int], str]) -> bytes:
        return "\n".join([names, *(f"{line},{more(n)}" for n, line in enumerate(lines))]).encode()

    return {
        "light curve": "\n".join([header, *lines]).encode(),
        "unused columns": with_more(f"{header},image,site", lambda n: f"f{n}.fits,s{n % 3}"),
        "frequencies": with_more(f"{header},freq_ghz", lambda n: f"{15 + 22 * (n % 3)}"),
        "ZTF broker": with_more("mjd,magpsf,sigmapsf,fid,isdiffpos,magnr", lambda n: "1,t,15"),
        "JSON": json.dumps(records).encode(),
        "Excel": workbook.getvalue(),
        "Parquet": packed.getvalue(),
    }


def time_growth(folder: Path, rows: int) -> None:
    print(f"\n{rows:,} rows{'read':>23}{'ten times the rows':>22}")
    path, large = folder / "table", other_forms(10 * rows)
    for name, small in other_forms(rows).items():
        times = []
        for content in (small, large[name]):
            path.write_bytes(content)
            times.append(seconds(partial(read, path)))
        print(f"{name:<28}{times[0]:6.3f} s{times[1] / times[0]:15.1f} times")


def time_polling(folder: Path) -> None:
    header, *rows = tables(1505)["counts in five bins"]
    paths = [folder / f"{n}.csv" for n in range(TARGETS)]
    for path in paths:
        path.write_text("\n".join([header, *rows[:-5]]) + "\n")
    sources = [Source(p.stem, 0, 0, {"hawc": FeedSettings(path=(p.name,))}) for p in paths]
    time.sleep(0.1)
    with Collector(
        sources, channel="B", data_dir=folder, rejected_dir=folder / "rejected", follow=True
    ) as collector:
        collector.poll()
        idle, bare = seconds(collector.poll, 20), seconds(lambda: [p.stat() for p in paths], 20)
        print(
            f"\nIdle poll of {TARGETS} files: {idle * 1e3:.1f} ms, {idle / bare:.1f} times `stat`"
        )
        for path in paths:
            with path.open("a") as file:
                file.write("\n".join(rows[-5:]) + "\n")
        print(f"After each has grown to 301 observations: {seconds(collector.poll, 1):.2f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        time_reading(Path(scratch), int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000)
        time_growth(Path(scratch), 5000)
        time_polling(Path(scratch))
