"""Whole processes, timed from outside, and the tables that report them."""

import json
import math
import os
import re
import signal
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

THREADS = 2


class NoResultError(SystemExit):
    """A process wrote no result. Unless this is caught, the benchmark ends with what the process said."""


class Measured(NamedTuple):
    seconds: float
    megabytes: float
    result: dict
    progress: Sequence = ()  # seconds, and the best verified objective by then
    signalled: bool = False  # a signal ended the process, as in a crash

    @property
    def objective(self):
        return self.result.get("objective")

    @property
    def first_schedule(self):
        """When the progress first showed a positive objective. An empty schedule earns nothing, or less."""
        return self.reached(1e-9)

    def best_by(self, seconds):
        return next((best for at, best in reversed(self.progress) if at <= seconds), None)

    def reached(self, target):
        """When the progress first showed `target` or more. None if it never did."""
        return next((at for at, best in self.progress if best >= target), None)


def timed(*command, at_most=600, on_line=None, on_exit=None):
    """Seconds, peak memory in MB, and the standard output of a Python process. It is killed after `at_most` seconds.

    `on_line` is given the seconds so far and each line of standard error. It can end the process by returning True.
    `on_exit` is given the wait status.
    """
    began = time.perf_counter()
    with tempfile.TemporaryFile("w+") as output:
        errors = subprocess.PIPE if on_line else None
        process = subprocess.Popen([sys.executable, *map(str, command)], stdout=output, stderr=errors, text=True)
        (killer := threading.Timer(at_most, process.kill)).start()
        if on_line and any(on_line(time.perf_counter() - began, line) for line in process.stderr):
            os.kill(process.pid, signal.SIGKILL)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        if on_exit:
            on_exit(status)
        killer.cancel()
        output.seek(0)
        return seconds, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10), output.read()


def run(command, plant, seconds, seed=0, stop_at=math.inf, **flags):
    """A `dynsched` command on a plant's keys, with what it wrote. It is ended once its best reaches `stop_at`."""
    progress, errors, statuses = [], [], []

    def note(at, line):
        errors.append(line)
        if best := re.search(r"best (-?\d\S*)", line):
            progress.append((at, float(best[1])))
        return best and float(best[1]) >= stop_at

    with tempfile.TemporaryDirectory() as folder:
        problem, out = Path(folder, "plant.json"), Path(folder, "out.json")
        problem.write_text(json.dumps(plant))
        flags = {"out": out, "time-limit": seconds, "seed": seed, "threads": THREADS, **flags}
        arguments = [part for name, value in flags.items() for part in (f"--{name}", value)]
        wall, megabytes, _ = timed(
            "-m", "dynsched", command, problem, *arguments, on_line=note, on_exit=statuses.append
        )
        if not out.exists() and stop_at == math.inf:
            raise NoResultError("".join(errors))
        result = json.loads(out.read_text(encoding="utf-8")) if out.exists() else {}
        return Measured(wall, megabytes, result, progress, os.WIFSIGNALED(statuses[0]))


def solve(plant, seconds, seed=0, **flags):
    """Only a verified answer has an objective."""
    measured = run("solve", plant, seconds, seed, **flags)
    if not (measured.result["verification"] or {}).get("ok"):
        measured.result["objective"] = None
    return measured


def _script(name, plant, seconds, seed, *arguments):
    """A script beside this file that solves a plant and prints JSON. Its time limit may not cover all its work."""
    statuses = []
    with tempfile.TemporaryDirectory() as folder:
        problem = Path(folder, "plant.json")
        problem.write_text(json.dumps(plant))
        command = (Path(__file__).with_name(name), problem, seconds, THREADS, seed, *arguments)
        wall, megabytes, output = timed(*command, at_most=2 * seconds + 5, on_exit=statuses.append)
    if os.waitstatus_to_exitcode(statuses[0]) not in (0, -signal.SIGKILL):
        raise SystemExit(f"{name} failed. That is a fault of the benchmark, not a loss for the method.")
    return Measured(wall, megabytes, json.loads(output) if output else {"status": "stopped"})


def pyjobshop(plant, seconds, seed=0):
    return _script("pyjobshop_peer.py", plant, seconds, seed)


def by_hand(plant, seconds, seed=0):
    return _script("by_hand.py", plant, seconds, seed)


def time_to_target(plant, seconds, seed, method, target):
    """With the libraries loaded. None if it is not reached."""
    return _script("time_to_target.py", plant, seconds, seed, method, target).result.get("seconds")


def spread(numbers, form=".6g"):
    """The median, and the range if the runs differ."""
    known = [number for number in numbers if number is not None]
    if len(known) < len(numbers):
        return f"none in {len(numbers) - len(known)} of {len(numbers)}"
    low, middle, high = (format(each, form) for each in (min(known), statistics.median(known), max(known)))
    return middle if low == high else f"{middle} ({low} to {high})"


def figure(number, form):
    return "-" if number is None else format(number, form)


def table(title, *columns):
    """Print a Markdown table's head, and give the function that prints a row."""

    def row(*cells):
        print("|", " | ".join(map(str, cells)), "|", flush=True)

    print(f"\n### {title}\n")
    row(*columns)
    row(*["---"] * len(columns))
    return row
