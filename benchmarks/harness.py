"""Whole processes, timed from outside, and the tables that report them."""

import json
import os
import re
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import NamedTuple

THREADS = 2


class Measured(NamedTuple):
    seconds: float
    megabytes: float
    result: dict

    @property
    def objective(self):
        return self.result.get("objective")


def timed(*command, at_most=600):
    """Seconds, peak memory in MB, and the standard output of a Python process. It is killed after `at_most` seconds."""
    began = time.perf_counter()
    process = subprocess.Popen([sys.executable, *map(str, command)], stdout=subprocess.PIPE, text=True)
    (killer := threading.Timer(at_most, process.kill)).start()
    output = process.stdout.read()
    killer.cancel()
    usage = os.wait4(process.pid, 0)[2]
    return time.perf_counter() - began, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10), output


def solve(plant, seconds, seed=0, **flags):
    """`dynsched solve` on a plant's keys. Only a verified answer has an objective."""
    with tempfile.TemporaryDirectory() as folder:
        problem, out = Path(folder, "plant.json"), Path(folder, "result.json")
        problem.write_text(json.dumps(plant))
        flags = {"out": out, "time-limit": seconds, "seed": seed, "threads": THREADS, **flags}
        arguments = [part for name, value in flags.items() for part in (f"--{name}", value)]
        wall, megabytes, _ = timed("-m", "dynsched", "solve", problem, "--quiet", *arguments)
        result = json.loads(out.read_text())
    if not (result["verification"] or {}).get("ok"):
        result["objective"] = None
    return Measured(wall, megabytes, result)


def time_to_reach(target, plant, seconds, seed, method):
    """When the process's progress first shows a verified objective of `target` or more. None if it never does."""
    with tempfile.TemporaryDirectory() as folder:
        problem = Path(folder, "plant.json")
        problem.write_text(json.dumps(plant))
        flags = ["--method", method, "--time-limit", seconds, "--seed", seed, "--threads", THREADS]
        command, began = [sys.executable, "-m", "dynsched", "solve", problem, *map(str, flags)], time.perf_counter()
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
            for line in process.stderr:
                if (best := re.search(r"best (-?[\d.]+)", line)) and float(best[1]) >= target:
                    process.kill()
                    return time.perf_counter() - began
    return None


def pyjobshop(plant, seconds, seed=0):
    with tempfile.TemporaryDirectory() as folder:
        problem = Path(folder, "plant.json")
        problem.write_text(json.dumps(plant))
        peer = Path(__file__).with_name("pyjobshop_peer.py")  # its time limit does not cover building the model
        wall, megabytes, output = timed(peer, problem, seconds, THREADS, seed, at_most=2 * seconds + 5)
    return Measured(wall, megabytes, json.loads(output) if output else {"status": "stopped"})


def spread(numbers, form=".6g"):
    """The median, and the range if the runs differ."""
    known = [number for number in numbers if number is not None]
    if len(known) < len(numbers):
        return f"none in {len(numbers) - len(known)} of {len(numbers)}"
    low, middle, high = (format(each, form) for each in (min(known), statistics.median(known), max(known)))
    return middle if low == high else f"{middle} ({low} to {high})"


def table(title, *columns):
    """Print a Markdown table's head, and give the function that prints a row."""

    def row(*cells):
        print("|", " | ".join(map(str, cells)), "|", flush=True)

    print(f"\n### {title}\n")
    row(*columns)
    row(*["---"] * len(columns))
    return row
