"""Make ampel_blazar/sky/neighbours.csv.gz: the gamma-ray sources that 4LAC lacks.

    python scripts/make_neighbours.py TEVCAT GAMMACAT HGPS 3FGL

The arguments are gamma-cat's tevcat.ecsv, and from gammapy-data's catalogs/ the files
gammacat.fits.gz, hgps_catalog_v1.fits.gz and gll_psc_v16.fit.gz.
"""

import gzip
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from astropy.table import Table

from ampel_blazar.sky import separation, sources_near

HEADER = """\
# Sources that off regions avoid, beside those of 4LAC. Made by scripts/make_neighbours.py.
# tev: the H.E.S.S. Galactic plane survey (H.E.S.S. Collaboration 2018, A&A 612, A1), gamma-cat,
# and TeVCat (S. Wakely and D. Horan; list of 11 June 2016).
# lat: 3FGL (Fermi-LAT Collaboration; Acero et al. 2015, ApJS 218, 23).
range,ra,dec,extent,flux_1_100_gev,index
"""
SAME_SOURCE = 0.15
#: The radius that holds 70% of a Gaussian source, in standard deviations.
R70 = 1.55


def tev_positions(tevcat: str, gammacat: str, hgps: str) -> Iterator[tuple[float, float, float]]:
    """Those with a measured extent first."""
    for row in Table.read(hgps, hdu=1).filled(0):
        radius = row["Size"] if row["Spatial_Model"].strip() == "Shell" else row["R70"]
        yield row["RAJ2000"], row["DEJ2000"], radius * ("Point" not in row["Spatial_Model"])
    for row in Table.read(gammacat).filled(0):
        scale = 1 if row["morph_type"].strip() == "shell" else R70
        yield row["ra"], row["dec"], scale * row["morph_sigma"]
    for row in Table.read(tevcat):
        yield row["ra"], row["dec"], 0


def main(tevcat: str, gammacat: str, hgps: str, fgl: str) -> None:
    kept: list[tuple[float, float, float]] = []
    for ra, dec, extent in tev_positions(tevcat, gammacat, hgps):
        in_4lac = any(source.tev_name for source in sources_near(ra, dec, SAME_SOURCE))
        if not in_4lac and all(separation(ra, dec, *other[:2]) > SAME_SOURCE for other in kept):
            kept.append((ra, dec, np.nan_to_num(extent)))
    lines = [f"tev,{ra:.3f},{dec:.3f},{extent:.2f},0,0" for ra, dec, extent in sorted(kept)]
    for row in Table.read(fgl, hdu=1):
        ra, dec, flux, index = row["RAJ2000", "DEJ2000", "Flux1000", "PowerLaw_Index"]
        if not sources_near(ra, dec, SAME_SOURCE):
            lines.append(f"lat,{ra:.3f},{dec:.3f},0,{flux:.1e},{index:.1f}")
    out = Path(__file__).parents[1] / "ampel_blazar" / "sky" / "neighbours.csv.gz"
    out.write_bytes(gzip.compress((HEADER + "\n".join(lines) + "\n").encode(), mtime=0))
    print(f"{len(kept)} TeV and {len(lines) - len(kept)} LAT sources")


if __name__ == "__main__":
    main(*sys.argv[1:])
