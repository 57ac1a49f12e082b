"""Make the catalogue that ships in `ampel_blazar/sky/`, from 4LAC-DR3, TeVCat and 2FHL.

python scripts/make_catalogue.py FOLDER

FOLDER holds 4lac_dr3.fits.gz (both tables of 4LAC-DR3), tevcat.ecsv and gll_psch_v09.fit.gz.
"""

import csv
import gzip
import io
import re
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import Row, Table, vstack

OUTPUT = Path(__file__).parents[1] / "ampel_blazar" / "sky" / "catalogue.csv.gz"
CREDIT = """\
# The AGN of 4LAC-DR3 (Fermi-LAT Collaboration; Ajello et al. 2022, ApJS 263, 24), with names from
# TeVCat (S. Wakely and D. Horan; list of 11 June 2016) and 2FHL (Ackermann et al. 2016,
# ApJS 222, 5). Made by scripts/make_catalogue.py, which adds some later TeV sources and names.
"""
#: Degrees. 1ES 0033+595 is 0.087 from its TeV position; MAGIC J0223+403, not 3C 66A, is 0.101.
SAME_SOURCE = 0.1
#: A smaller redshift belongs to a star or to the Large Magellanic Cloud, in front of the AGN.
LEAST_REDSHIFT = 0.001

#: TeV sources announced after TeVCat's list: the community's name, and 4LAC's. Not complete.
LATER_TEV_SOURCES = {
    "1ES 1028+511": "1ES 1028+511",
    "1ES 2037+521": "1ES 2037+521",
    "1ES 2322-409": "1ES 2322-409",
    "1RXS J195815.6-301119": "1RXS J195815.6-301119",
    "3C 264": "3C 264",
    "B2 1420+32": "OQ 334",
    "B2 1811+31": "B2 1811+31",
    "MRC 0910-208": "MRC 0910-208",
    "OJ 287": "OJ 287",
    "OP 313": "OP 313",
    "OT 081": "OT 081",
    "PGC 2402248": "NVSS J073326+515355",
    "PKS 0346-27": "PKS 0346-27",
    "PKS 0736+017": "PKS 0736+01",
    "PKS 0903-57": "PKS 0903-57",
    "PKS 1413+135": "PKS B1413+135",
    "RBS 1366": "1E 1415.6+2557",
    "RGB J2042+244": "MG2 J204208+2426",
    "RGB J2056+496": "RGB J2056+496",
    "RX J0812.0+0237": "PMN J0811+0237",
    "Ton 599": "Ton 599",
    "TXS 0210+515": "TXS 0210+515",
    "TXS 0506+056": "TXS 0506+056",
    "TXS 1515-273": "TXS 1515-273",
}
#: Other names in common use, by 4LAC's. The tests hold each coordinate name to its position.
OTHER_NAMES = {
    "3C 273": ["PKS 1226+023"],
    "3C 279": ["PKS 1253-055"],
    "3C 454.3": ["PKS 2251+158"],
    "4C +01.02": ["PKS 0106+013"],
    "4C +21.35": ["PKS 1222+216"],
    "4C +38.41": ["B2 1633+38"],
    "4C +71.07": ["S5 0836+710"],
    "B2 0218+357": ["QSO B0218+357"],
    "B2 1215+30": ["ON 325"],
    "BL Lac": ["1ES 2200+420"],
    "Cen A": ["NGC 5128"],
    "CTA 102": ["PKS 2230+114"],
    "H 1426+428": ["1ES 1426+428"],
    "I Zw 187": ["OT 546"],
    "M 87": ["NGC 4486", "Virgo A", "3C 274"],
    "Mkn 421": ["1ES 1101+384"],
    "Mkn 501": ["1ES 1652+398"],
    "NGC 1275": ["3C 84", "Perseus A"],
    "OJ 287": ["PKS 0851+202"],
    "OP 313": ["B2 1308+326"],
    "OT 081": ["PKS 1749+096"],
    "PG 1553+113": ["1ES 1553+113"],
    "PKS 0235+164": ["AO 0235+164"],
    "Ton 599": ["4C +29.45"],
    "TXS 0518+211": ["RGB J0521+212"],
    "W Comae": ["ON 231", "B2 1219+28"],
}
#: The names that VERITAS and H.E.S.S. registered, as VTSCat lists them. Each spells a position.
TELESCOPE_NAMES = """
VER J0136+390, VER J0222+430, VER J0232+202, VER J0319+187, VER J0319+415, VER J0416+011,
VER J0507+676, VER J0509+057, VER J0648+152, VER J0710+591, VER J0809+523, VER J0854+201,
VER J1015+494, VER J1104+382, VER J1145+196, VER J1159+292, VER J1217+301, VER J1221+282,
VER J1221+301, VER J1224+213, VER J1224+246, VER J1230+123, VER J1230+253, VER J1427+237,
VER J1428+426, VER J1443+120, VER J1443+250, VER J1555+111, VER J1653+397, VER J1728+502,
VER J1744+195, VER J1943+213, VER J1959+651, VER J2202+422, VER J2243+203, VER J2347+517,
HESS J0232+202, HESS J0416+010, HESS J1104+382, HESS J1230+123, HESS J1555+111
"""


def main(folder: Path) -> None:
    halves = [Table.read(folder / "4lac_dr3.fits.gz", hdu=number) for number in (1, 2)]
    agn = vstack(halves, metadata_conflicts="silent").filled()
    names = [name.strip() for name in agn["ASSOC1"]]
    if missing := {*LATER_TEV_SOURCES.values(), *OTHER_NAMES} - set(names):
        sys.exit(f"not in 4LAC: {', '.join(missing)}")
    places = SkyCoord(agn["RA_Counterpart"], agn["DEC_Counterpart"], unit="deg")

    tev_names = {ours: theirs for theirs, ours in LATER_TEV_SOURCES.items()}
    for row, index in matches(Table.read(folder / "tevcat.ecsv"), "ra", "dec", places):
        tev_names[names[index]] = row["source_name"]
    aliases = {name: list(OTHER_NAMES.get(name, [])) for name in names}
    is_tev = np.isin(names, list(tev_names))
    for alias, hours, minutes, tenths in re.findall(r"(\w+ J(..)(..)(.{4}))", TELESCOPE_NAMES):
        spelt = SkyCoord(f"{hours}h{minutes}.5m", f"{int(tenths) / 10}d")
        (index,) = np.flatnonzero(is_tev & (spelt.separation(places).deg < 0.3))
        aliases[names[index]].append(alias)
    hard_sources = Table.read(folder / "gll_psch_v09.fit.gz", hdu=1).filled()
    for row, index in matches(hard_sources, "RAJ2000", "DEJ2000", places):
        if row["CLASS"].lower().startswith(("bll", "bcu", "fsrq", "rdg", "agn")):
            aliases[names[index]] += [row["Source_Name"], row["TeVCat_Name"]]

    rows = [
        entry(row, tev_names.get(name, ""), aliases[name])
        for row, name in zip(agn, names, strict=True)
    ]
    text = io.StringIO()
    writer = csv.DictWriter(text, rows[0], lineterminator="\n")
    writer.writeheader()
    writer.writerows(sorted(rows, key=lambda row: row["fgl"]))
    OUTPUT.write_bytes(gzip.compress((CREDIT + text.getvalue()).encode(), mtime=0))
    print(f"{len(rows)} sources, {len(tev_names)} of them TeV, {OUTPUT.stat().st_size} bytes")


def matches(table: Table, ra: str, dec: str, places: SkyCoord) -> Iterator[tuple[Row, int]]:
    """The rows of a table that lie on an AGN, each with that AGN's index."""
    nearest, angle, _ = SkyCoord(table[ra], table[dec], unit="deg").match_to_catalog_sky(places)
    close = angle.deg < SAME_SOURCE
    return zip(table[close], nearest[close], strict=True)


def entry(row: Row, tev_name: str, aliases: list[str]) -> dict[str, str]:
    curved = row["SpectrumType"].strip() != "PowerLaw"
    others = (alias.strip() for alias in [*aliases, row["VLBI_Counterpart"]])
    return {
        "fgl": row["Source_Name"].strip(),
        "name": row["ASSOC1"].strip(),
        "ra": f"{row['RA_Counterpart']:.5f}",
        "dec": f"{row['DEC_Counterpart']:.5f}",
        "class": row["CLASS"].strip().lower(),
        "redshift": f"{row['Redshift']:.4g}" if row["Redshift"] > LEAST_REDSHIFT else "",
        "log_peak_hz": f"{np.log10(row['nu_syn']):.2f}" if row["nu_syn"] > 0 else "",
        "flux_1_100_gev": f"{row['Flux1000']:.3g}",
        "pivot_gev": f"{row['Pivot_Energy'] / 1000:.3g}",
        "index": f"{row['LP_Index' if curved else 'PL_Index']:.3f}",
        "curvature": f"{row['LP_beta']:.3f}" if curved else "",
        "tev_name": tev_name,
        "aliases": "|".join(alias for alias in others if alias not in ("", "N/A")),
    }


if __name__ == "__main__":
    main(Path(sys.argv[1]))
