"""What the light-curve detectors cost, with XLA and against eager TensorFlow in the same run."""

import argparse
import resource
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import psutil

from ampel_blazar.anomaly import AnomalySettings, Model, simulate_blazar, train
from ampel_blazar.readers import read_bands


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The median wall time."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", type=Path, nargs="*", help="a target to train on, up to 2019")
    files = parser.parse_args().files
    curves = simulate_blazar(start_mjd=55000, days=3653, seed=0)
    history = read_bands(files) if files else curves
    took = seconds(lambda: train(history, AnomalySettings(train_until=58484)))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"train, with TensorFlow's import: {took:.0f} s ({time.process_time():.0f} s of CPU)")
    print(f"peak memory: {peak:.2f} GB")

    model = train(curves, AnomalySettings(effort="quick"))
    times = np.unique(np.concatenate([curve.stop for curve in curves]))
    before, stored = psutil.Process().memory_info().rss, model.to_files()
    held: list[Model] = []
    load = seconds(lambda: held.append(Model.from_files(stored)), 100)
    for other in held:
        other.scan(curves, after=times[-2])
    each = (psutil.Process().memory_info().rss - before) / len(held) / 2**20
    size = sum(map(len, stored.values())) / 1024
    print(f"a model: {size:.0f} kB stored, loads in {load * 1e3:.1f} ms, {each:.2f} MB in memory")

    def costs() -> tuple[float, float]:
        point = seconds(lambda: model.scan(curves, after=times[-2]), 30)
        return seconds(lambda: model.scan(curves, after=times[-1] - 100)), point

    cpu = time.process_time()
    took = seconds(lambda: model.scan(curves))
    print(f"scan ten years: {took:.1f} s ({time.process_time() - cpu:.1f} s of CPU)")
    compiled = costs()
    from ampel_blazar.anomaly.stolte.tensorflow import tf

    tf.config.run_functions_eagerly(True)
    for name, ours, eager in zip(("100 days", "one new point"), compiled, costs(), strict=True):
        print(f"{name}: {ours * 1e3:.1f} ms; eager {eager * 1e3:.0f} ms ({eager / ours:.0f}×)")


if __name__ == "__main__":
    main()
