"""Damaged files must give a result or an `InputError`, in bounded time and memory.

    python benchmarks/read_fuzz.py [ROUNDS [SEED [FILE...]]]

The samples are those of the tests, a channel file and a message, and any files that are given.
It exits with 1 if an input fails, and keeps that input in the folder fuzz-failures.
"""

import logging
import random
import re
import resource
import runpy
import signal
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ampel_blazar import InputError, LightCurve
from ampel_blazar.channel import load_channel
from ampel_blazar.feeds import Measurements, encode_measurements
from ampel_blazar.feeds.messages import decode_measurements
from ampel_blazar.readers import ReadSettings, read
from ampel_blazar.readers.formats import formats

MOST_SECONDS, MOST_BYTES = 5, 2**30
SPLINTERS = [
    *(bytes([byte]) for byte in b'\n,;\t "#<>-+.[]{}():|\\e\0\xff'),
    *(text.encode() for text in ("", "nan", "null", "1e999", "9" * 30, "±", "×10", "\xa0", "²")),
    *(text.encode() for text in ("err", "flag", "mag", "flux", "mjd", "band", "ul", "true", "[]")),
]
TABLES = [
    "source,mjd,freq_ghz,flux_jy,e_flux,flag,unit\nA,58000,15,4,1,0,Jy\nA,58001,37,2,1,0,mJy\n",
    "MJD,Bmag,e_Bmag,Vmag,err,telescope,zp\n58000,15,0.1,14,0.1,a,25\n58001,15,0.1,<14,,b,26\n",
    "Start Date;Midpoint (MJD);Flux;detected\n2024-01-01;60313,5;2,5 ± 0,3;yes\n",
    '{"oid": "A", "detections": [{"mjd": 58000, "fid": 1, "magpsf": 18, "sigmapsf": 0.1, '
    '"isdiffpos": -1, "magpsf_corr": 16, "sigmapsf_corr": 0.1, "ra": 1, "dec": 2}]}',
]
CHANNEL = """channel: A
template: blazar
targets:
  - name: B
    ra: 10:00:24
    dec: -20.2
    feeds: {x: {path: a.csv, select: {flag: [0, 1]}, columns: {mjd: 1}}}
"""


def damaged(content: bytes, others: list[bytes], rng: random.Random) -> bytes:
    data = bytearray(content)
    for _ in range(rng.randint(1, 4)):
        words = list(re.finditer(rb"[\w.+-]+", bytes(data[:5000])))
        at = rng.randint(0, len(data))
        start, stop = at, at + rng.choice([0, 1, 5, 99_999])
        if words and rng.random() < 0.5:
            start, stop = rng.choice(words).span()
        other = rng.choice(others)
        data[start:stop] = rng.choice(
            [
                rng.choice(SPLINTERS),
                rng.choice(SPLINTERS),
                rng.randbytes(rng.randint(1, 4)),
                rng.choice(re.findall(rb"[\w.+-]+", other[:5000])),
                other[: rng.randint(0, len(other))],
                # Long runs find patterns and loops that take quadratic time.
                (rng.choice(SPLINTERS) + bytes(data[start:stop][:9])) * rng.choice([3, 5000]),
            ]
        )
    return bytes(data)


def read_curves(path: Path, rng: random.Random) -> None:
    forced = rng.choice(sorted(formats())) if rng.random() < 0.2 else None
    reading = read(path, ReadSettings(format=forced, bad_rows=rng.choice(["refuse", "drop"])))
    for curve in reading.curves:
        assert np.isfinite([getattr(curve, name) for name in curve.COLUMNS]).all()
        assert (np.diff(curve.stop) >= 0).all()
        assert ((curve.start <= curve.stop) & (curve.err_lo >= 0) & (curve.err_hi >= 0)).all()


def samples(files: list[str]) -> list[tuple[bytes, Callable[[Path, random.Random], object]]]:
    fixtures = runpy.run_path(str(Path(__file__).parents[1] / "tests/readers/conftest.py"))
    contents = [*fixtures["one_of_each_format"]().values(), *map(str.encode, TABLES)]
    contents += [Path(name).read_bytes() for name in files]
    message = encode_measurements("A", Measurements(curves=(LightCurve.of(58000, 1, 1, band="x"),)))
    return [
        *((content, read_curves) for content in contents),
        *[(CHANNEL.encode(), lambda path, _: load_channel(path))] * 3,
        (message, lambda path, _: decode_measurements(path.read_bytes(), path.name)),
    ]


class TooSlow(BaseException):
    """No parser's own handler catches it."""


def give_up(*_: object) -> None:
    raise TooSlow


def outcome_of(parse: Callable[[], object]) -> str:
    signal.setitimer(signal.ITIMER_PROF, MOST_SECONDS)
    try:
        parse()
    except InputError:
        return "refused"
    except (Exception, TooSlow) as error:
        frames = traceback.extract_tb(error.__traceback__)
        last = [frame for frame in frames if "ampel_blazar" in frame.filename] or frames
        return f"{type(error).__name__} at {Path(last[-1].filename).name}:{last[-1].lineno}"
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    return "read"


def fuzz(rounds: int, seed: int, files: list[str], path: Path) -> bool:
    rng, seeds = random.Random(seed), samples(files)
    outcomes, slowest = Counter(), 0.0
    for number in range(rounds):
        content, parse = rng.choice(seeds)
        path.write_bytes(damaged(content, [each for each, _ in seeds], rng))
        began = time.process_time()
        outcome = outcome_of(lambda parse=parse: parse(path, rng))
        slowest = max(slowest, time.process_time() - began)
        outcomes[outcome] += 1
        if outcome not in ("read", "refused") and outcomes[outcome] == 1:
            Path("fuzz-failures").mkdir(exist_ok=True)
            Path(f"fuzz-failures/{seed}-{number}").write_bytes(path.read_bytes())
            print(f"fuzz-failures/{seed}-{number}: {outcome}")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    print(f"{rounds:,} inputs: {dict(outcomes)}")
    print(f"Slowest: {slowest:.2f} s. Peak memory of the process: {peak / 2**20:.0f} MiB.")
    return set(outcomes) <= {"read", "refused"} and peak < MOST_BYTES


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    warnings.simplefilter("error", RuntimeWarning)
    signal.signal(signal.SIGPROF, give_up)
    rounds, seed = (int(n) for n in [*sys.argv[1:3], *["20000", "0"][len(sys.argv) - 1 :]])
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not fuzz(rounds, seed, sys.argv[3:], Path(scratch, "input")))
