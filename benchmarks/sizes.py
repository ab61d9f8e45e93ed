"""Reading, verifying and reporting at the usual size and at ten times that: python benchmarks/sizes.py

Each step runs in a process of its own, and its time is the median of three. Time and peak memory leave out loading
the libraries, which would flatter the ratio.
"""

import json
import statistics
import sys
import tempfile
import timeit
import tracemalloc
from pathlib import Path

import harness

import dynsched as ds
from dynsched.files.spreadsheets.template import template_bytes

UNITS, SIZES, REPEATS = 14, (200, 2000), 3
STEPS = {
    "read JSON": lambda folder: ds.load(folder / "plant.json"),
    "read a workbook": lambda folder: ds.load(folder / "plant.xlsx"),
    "read and verify a result": lambda folder: ds.verify(folder / "result.json"),
    "read a result and write its report": lambda folder: ds.load_result(folder / "result.json").report(
        folder / "r.html"
    ),
    "read a result and export it as xlsx": lambda folder: ds.load_result(folder / "result.json").export(
        folder / "r.xlsx"
    ),
}


def write_files(folder, batches):
    """An order for each batch and a product for every ten, on one line with no storage. A batch enters every 2 h."""
    stages = [{"unit": f"U{unit}", "time": 1, "setup": 0.25} for unit in range(UNITS)]
    products = {f"P{number}": {"price": 1, "stages": stages} for number in range(batches // 10)}
    orders = [{"product": f"P{n // 10}", "name": f"O{n}", "due": 2 * n + 12} for n in range(batches)]
    plant = ds.SequentialPlant(start="2027-03-01", storage="NIS", products=products, orders=orders)
    made = []
    for n, order in enumerate(orders):
        starts = {f"U{unit}": 2 * n + 1 + unit for unit in range(UNITS)}
        tasks = [{"unit": unit, "start": at, "end": at + 1, "leaves": at + 1} for unit, at in starts.items()]
        made.append({"id": f"B{n}", "product": order["product"], "order": n, "amount": 1, "tasks": tasks})
    result = ds.Result(status="feasible", objective=batches, problem=plant, batches=made)
    assert ds.verify(result).ok
    folder.mkdir()
    result.save(folder / "result.json")
    (folder / "plant.json").write_text(json.dumps(plant.to_dict()))
    (folder / "plant.xlsx").write_bytes(template_bytes(plant))


def measure(step, folder):
    STEPS[step](folder.with_name("10"))  # loads the libraries
    seconds = statistics.median(timeit.repeat(lambda: STEPS[step](folder), "gc.enable()", number=1, repeat=REPEATS))
    tracemalloc.start()
    STEPS[step](folder)
    print(json.dumps([seconds, tracemalloc.get_traced_memory()[1] / 2**20]))


def main():
    columns = (f"{size} batches, {unit}" for unit in ("s", "MB") for size in SIZES)
    row = harness.table("Sizes", "Step", *columns, "Time ratio", "Memory ratio")
    with tempfile.TemporaryDirectory() as folder:
        for batches in (10, *SIZES):
            write_files(Path(folder, str(batches)), batches)
        for step in STEPS:
            runs = [json.loads(harness.timed(__file__, step, Path(folder, str(size)))[2]) for size in SIZES]
            pairs = list(zip(*runs, strict=True))
            row(step, *(f"{each:.3g}" for pair in pairs for each in pair), *(f"{b / a:.1f}" for a, b in pairs))


if __name__ == "__main__":
    measure(sys.argv[1], Path(sys.argv[2])) if sys.argv[1:] else main()
