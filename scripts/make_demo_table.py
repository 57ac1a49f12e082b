"""Make the demo's table of BL Lac's gamma-ray fluxes from the Light Curve Repository's file.

    python scripts/make_demo_table.py lcr_4FGL_J2202.7+4216_3day_fixed.json

The file is the JSON download of 4FGL J2202.7+4216, with 3-day bins and a fixed photon index.
"""

import sys
from pathlib import Path

from ampel_blazar.core import to_mjd
from ampel_blazar.readers import read

TABLE = Path(__file__).parents[1] / "ampel_blazar/service/data/bl_lac_lat.csv"
HEADER = """\
# BL Lacertae (4FGL J2202.7+4216) from 2018 to 2021: photon fluxes from 0.1 to 100 GeV.
# Public NASA data from the Fermi-LAT Light Curve Repository (Abdollahi et al. 2023, ApJS 265, 31).
# Made by scripts/make_demo_table.py, which leaves out failed fits.
mjd_start,mjd_stop,flux (cm-2 s-1),flux_err (cm-2 s-1),upper_limit,band
"""


def main(download: str) -> None:
    curve = read(download).curves[0].until(to_mjd("2022-01-01"))
    curve = curve[curve.start >= to_mjd("2018-01-01")]
    columns = curve.start, curve.stop, curve.value, (curve.err_lo + curve.err_hi) / 2
    rows = (
        f"{start:.0f},{stop:.0f},{flux:.3g},{error:.3g},{int(limit)},lat\n"
        for start, stop, flux, error, limit in zip(*columns, curve.upper_limit, strict=True)
    )
    TABLE.write_text(HEADER + "".join(rows))


if __name__ == "__main__":
    main(*sys.argv[1:])
