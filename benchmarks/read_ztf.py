"""ZTF's totals beside ALeRCE's own, and what the quality cuts cost a known variable source.

    python benchmarks/read_ztf.py FOLDER

FOLDER is data_examples/parquets of the repository alercebroker/lc_correction.
"""

import sys
from collections import Counter
from pathlib import Path

import numpy as np

from ampel_blazar.readers import ReadSettings, read, read_table

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    theirs = read_table(folder / "10_objects_corrected.parquet")
    differences, dropped = [], Counter()
    for name in sorted(set(theirs["objectid"])):
        for cuts in ("strict", "standard", "none"):
            settings = ReadSettings(select={"objectId": name}, quality_cuts=cuts)
            reading = read(folder / "10_objects_detections.parquet", settings)
            dropped[cuts] += reading.dropped.get("bad subtraction", 0)
        rows = theirs[(theirs["objectid"] == name) & (theirs["corrected"] == 1)]
        for curve in reading.curves:
            for mjd, total in zip(curve.mjd, curve.value, strict=True):
                same = rows["magpsf_corr"][np.abs(rows["mjd"] - mjd) < 1e-6]
                differences += [np.abs(same - total).min()] if len(same) else []
    agreeing = np.count_nonzero(np.array(differences) < 0.001)
    print(f"{agreeing:,} of {len(differences):,} totals agree to 0.001 mag")
    for cuts, count in dropped.items():
        print(f"{cuts}: {count} of {len(theirs):,} dropped ({count / len(theirs):.0%})")
