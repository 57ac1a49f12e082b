"""What the cut on failed fits does to a folder of Light Curve Repository JSON files.

    python benchmarks/read_lat_fits.py FOLDER

The cut sees one row at a time. Here it is judged by what it may not use: how a bin's flux
compares with its source's usual flux, and with the bins on either side.
"""

import json
import sys
from collections import Counter
from pathlib import Path

import numpy as np

from ampel_blazar.readers import read

STRONG_TS = 1000


def tally(path: Path) -> Counter[str]:
    content = json.loads(path.read_text())
    ts, status = dict(content["ts"]), dict(content["fit_convergence"])
    fits = [(met, flux, ts[met]) for met, flux in content["flux"] if status[met] == 0]
    curves = read(path).curves
    if len(fits) < 3 or not curves:
        return Counter()
    met, flux, statistic = np.array(fits).T
    seen = curves[0][~curves[0].upper_limit]
    kept = np.isin(np.round(51910 + met / 86400, 2), np.round(seen.mjd, 2))
    # A flare this high has a TS in the thousands, and raises its neighbours too.
    neighbours = np.minimum(np.append(flux[1:], np.inf), np.append(np.inf, flux[:-1]))
    lone = (flux > 100 * np.median(flux)) & (flux > 30 * neighbours) & (statistic < STRONG_TS)
    strong = (statistic > STRONG_TS) & (flux < 1e-4)
    groups = {"converged fits": np.ones_like(kept), "lone spikes": lone, "strong bins": strong}
    counts = Counter({"files": 1})
    for name, rows in groups.items():
        counts[name] = int(rows.sum())
        counts[f"{name} dropped"] = int((rows & ~kept).sum())
    return counts


if __name__ == "__main__":
    total: Counter[str] = Counter()
    for file in sorted(Path(sys.argv[1]).rglob("*.json")):
        total.update(tally(file))
    for label, count in total.items():
        print(f"{label:<24}{count:>9,}")
