"""The Zwicky Transient Facility: its Avro alerts, and the light curves that IRSA serves."""

import logging
import math
import tarfile
from collections.abc import Iterator, Mapping, Sequence
from io import BytesIO
from itertools import islice
from typing import Any

import numpy as np

from ampel_blazar.readers.archives.neighbours import busiest, drop_neighbours, is_near
from ampel_blazar.readers.document import AVRO_SIGNATURE, Document, Format
from ampel_blazar.readers.reading import Points, Reading, assemble
from ampel_blazar.readers.tables.columns import Columns, as_cells
from ampel_blazar.readers.tables.containers import foreign_parser
from ampel_blazar.readers.tables.text import is_tar
from ampel_blazar.readers.tables.times import jd_to_mjd, read_times

MAX_ALERTS = 20_000

_log = logging.getLogger(__name__)
_FILTERS = {"1": "g", "2": "r", "3": "i"}
_MAGNITUDES = ("magpsf", "sigmapsf", "magnr", "sigmagnr")
#: A source in the reference image farther than this, in arcseconds, is another object.
_SAME_SOURCE = 1.5
#: The bit of catflags for cloud and moonlight. Bright, sound sources set some of the others.
_BAD_SKY = 1 << 15


def _avro_files(document: Document) -> Iterator[bytes]:
    """ZTF's archive serves a night's alerts as a tar file."""
    if not is_tar(document.data):
        yield document.data
        return
    with tarfile.open(fileobj=BytesIO(document.data), mode="r:") as archive:
        for member in archive:
            # Besides folders and links, macOS adds a hidden twin of each file.
            if member.isfile() and not member.issparse() and "/._" not in f"/{member.name}":
                yield document.data[member.offset_data : member.offset_data + member.size]


def _packets(document: Document) -> Iterator[Any]:
    import fastavro

    for data in _avro_files(document):
        if not data.startswith(AVRO_SIGNATURE):
            raise document.error(
                "a tar archive is read only if it holds nothing but ZTF alerts; unpack it"
                if is_tar(document.data)
                else "not an Avro file with its schema, as ZTF sends alerts"
            )
        packets = fastavro.reader(BytesIO(data))
        if packets.codec != "null":
            raise ValueError(f"its blocks are packed with {packets.codec}, which ZTF's are not")
        yield from packets


def load_alerts(document: Document) -> list[dict[str, Any]]:
    """The alerts in an Avro file or a tar archive of them, without their images."""
    alerts = []
    with foreign_parser("ZTF alert", document.source):
        for packet in islice(_packets(document), MAX_ALERTS + 1):
            candidate = packet["candidate"]
            if not all(math.isfinite(candidate[key]) for key in ("ra", "dec", "jd")):
                raise ValueError("it has no position or time")
            alerts.append({"candidate": candidate, "history": packet.get("prv_candidates") or []})
    if len(alerts) > MAX_ALERTS:
        raise document.error(f"more than the limit of {MAX_ALERTS:,} alerts in one file")
    return alerts


def read_alerts(alerts: Sequence[Mapping[str, Any]], document: Document) -> Reading:
    """Total magnitudes, from the difference and the reference, for alerts and their histories."""
    with foreign_parser("ZTF alert", document.source):
        rows = [row for alert in alerts for row in (alert["candidate"], *alert["history"])]
        cells = {
            key: [row.get(key) for row in rows] for key in ("jd", "fid", "distnr", "isdiffpos")
        }
        # A later alert repeats a point with six digits. Rounded alike, it is not a revision.
        cells |= {
            key: [row.get(key) and float(f"{row[key]:.6g}") for row in rows] for key in _MAGNITUDES
        }
    table = Columns(
        list(cells), list(map(as_cells, cells.values())), document.source, document.settings
    )
    difference, spread, reference, wobble = (table.numbers(key) for key in _MAGNITUDES)
    # Nothing in the difference image bounds the change, not the brightness.
    table.drop(np.isnan(difference), "no change from the reference")
    with np.errstate(all="ignore"):
        change = np.where(table.flags("isdiffpos"), 1, -1) * 10 ** (-0.4 * difference)
        has_reference = (reference > 0) & (np.abs(table.numbers("distnr")) <= _SAME_SOURCE)
        steady = np.where(has_reference, 10 ** (-0.4 * reference), 0)
        total = steady + change
        table.drop(~(total > 0), "total flux is not positive")
        error = np.hypot(change * spread, steady * np.where(wobble > 0, wobble, 0)) / total
        magnitude = -2.5 * np.log10(total)
    filters = table.labels("fid", lambda number: _FILTERS.get(number, number))
    points = Points(jd_to_mjd(table.numbers("jd")), magnitude, error, "mag", filter=filters)
    return assemble(table, "ztf", points)


def _is_alert_file(document: Document) -> bool:
    return document.data.startswith(AVRO_SIGNATURE) or is_tar(document.data)


def _read_alert_file(document: Document) -> Reading:
    alerts = load_alerts(document)
    if not alerts:
        return Reading()
    ra, dec = np.array([[alert["candidate"][key] for key in ("ra", "dec")] for alert in alerts]).T
    near = is_near(ra, dec, document.position or busiest(ra, dec), document.settings.match_arcsec)
    reading = read_alerts([alerts[n] for n in np.flatnonzero(near)], document)
    if not near.all():
        reading.dropped["another object"] = int(np.count_nonzero(~near))
    return reading


def _is_irsa(document: Document) -> bool:
    return document.table.has("mag", "magerr", "catflags")


def _read_irsa(document: Document) -> Reading:
    table = document.table
    drop_neighbours(table, document)
    flags = np.nan_to_num(table.numbers("catflags")) % (2 * _BAD_SKY)
    table.drop(flags >= _BAD_SKY, "cloud or moonlight")
    filters = table.labels(
        table.first("filtercode", "filter"), lambda code: code.lower().removeprefix("z")
    )
    times = read_times(table, table.first("mjd", "hmjd", "hjd") or "mjd")
    points = Points(times, table.numbers("mag"), table.numbers("magerr"), "mag", filter=filters)
    return assemble(table, "ztf", points)


ALERTS = Format("ztf-alert", _is_alert_file, _read_alert_file)
IRSA = Format("ztf-irsa", _is_irsa, _read_irsa)
