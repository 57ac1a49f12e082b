"""How long `forecast --each --json` takes for a folder, beside parsing its files with `json`.

python benchmarks/forecast_speed.py FOLDER
"""

import json
import resource
import subprocess
import sys
import time
from pathlib import Path

if __name__ == "__main__":
    files = sorted(Path(sys.argv[1]).glob("*.json"))
    began = time.process_time()
    for path in files:
        json.loads(path.read_bytes())
    baseline = time.process_time() - began

    began = time.perf_counter()
    command = [sys.executable, "-m", "ampel_blazar", "forecast", "--each", *files, "--json"]
    subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
    clock = time.perf_counter() - began
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu = used.ru_utime + used.ru_stime
    print(f"{len(files)} light curves: {cpu:.0f} s of CPU, {clock:.0f} s by the clock")
    print(f"{cpu / baseline:.1f} times as long as parsing them; {used.ru_maxrss / 1e3:.0f} MB")
