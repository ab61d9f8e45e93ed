"""The reactor network and Kondili's longer horizons, as whole processes: python benchmarks/networks.py [--short]

`--short` leaves out the 28 h case, which takes five minutes. "reached" is when the progress first met the target,
counted from the start of the process.
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import dynsched as ds


def reactor_network(horizon, recipes):
    plant = ds.example("reactor-network")
    materials = {
        name: material.replace(demand=material.demand.low * horizon / plant.horizon) if material.demand else material
        for name, material in plant.materials.items()
    }
    return plant.replace(horizon=horizon, recipes=recipes, materials=materials)


# The name, the plant, the profit to reach and the seconds allowed.
CASES = [
    ("Kondili, 10 h", ds.example("kondili-variable").replace(horizon=10), 1943.1, 25),
    ("Kondili, 12 h", ds.example("kondili-variable").replace(horizon=12), 2658.5, 25),
    ("reactors, 14 h, shared", reactor_network(14, "shared"), 1156.5, 25),
    ("reactors, 14 h, per batch", reactor_network(14, "per-batch"), 1172, 25),
    ("reactors, 28 h, shared", reactor_network(28, "shared"), 3781.09, 300),
]
START_UP = 1.0  # seconds of the allowance that the interpreter gets


def measure(plant, target, seconds, seed):
    """The result, the seconds until the target was reached, and those of the whole process."""
    with tempfile.TemporaryDirectory() as folder:
        problem, out = Path(folder, "plant.json"), Path(folder, "result.json")
        problem.write_text(json.dumps(plant.to_dict()))
        flags = ["--out", out, "--time-limit", str(seconds - START_UP), "--threads", "2", "--seed", str(seed)]
        started, reached = time.perf_counter(), None
        command = [sys.executable, "-m", "dynsched", "solve", problem, *flags]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
            for line in process.stderr:
                best = re.search(r"best (-?\d\S*)", line)
                if reached is None and best and float(best[1]) >= target:
                    reached = time.perf_counter() - started
        whole = time.perf_counter() - started
        return ds.load_result(out), reached, whole


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--short", action="store_true", help="leave out the five-minute case")
    parser.add_argument("--only", default="", help="run the cases whose name contains this")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    print("| case | target | profit | bound | status | verified | reached, s | whole, s |\n" + "|---" * 8 + "|")
    for name, plant, target, seconds in CASES:
        if options.only in name and not (options.short and seconds > 60):
            result, reached, whole = measure(plant, target, seconds, options.seed)
            figures = ["-" if value is None else f"{value:.2f}" for value in (target, result.objective, result.bound)]
            times = ["-" if value is None else f"{value:.1f}" for value in (reached, whole)]
            verified = "yes" if ds.verify(result).ok else "no"
            print("|", " | ".join([name, *figures, result.status, verified, *times]), "|", flush=True)


if __name__ == "__main__":
    main()
