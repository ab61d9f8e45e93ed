"""A network plant's schedule as rows, and in a few words."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from dynsched.problems.network import NetworkPlant
from dynsched.problems.network_tasks import NetworkBatch
from dynsched.problems.results import ResultData
from dynsched.reporting.summary import number
from dynsched.reporting.tables import Rows, brief_time, table_of
from dynsched.verification.network import NetworkChecker
from dynsched.verification.network.stock import net_production

_ALWAYS = ("batch", "task", "unit", "size", "start", "end", "leaves")
NOTHING = 1e-6


def batch_rows(result: ResultData) -> Rows:
    """Changeovers and decisions get columns where the schedule has them."""
    return table_of(_ALWAYS, [dict(_cells(batch)) for batch in result.batches])


def _cells(batch: NetworkBatch) -> Iterator[tuple[str, Any]]:
    yield from ((column, getattr(batch, "id" if column == "batch" else column)) for column in _ALWAYS)
    for key in ("changeover", "final_changeover"):
        yield from ((f"{key}_{part}", value) for part, value in getattr(batch, key) or ())
    if batch.recipe is not None:
        yield from ((f"decision_{name}", value) for name, value in batch.recipe.decisions.items())


def brief_batch_rows(result: ResultData) -> Rows:
    rows = [
        [batch.id, batch.task, batch.unit, number(batch.size), *map(brief_time, (batch.start, batch.end, batch.leaves))]
        for batch in sorted(result.batches, key=lambda batch: batch.start)
    ]
    return list(_ALWAYS), rows


def production_facts(result: ResultData) -> Iterator[tuple[str, str]]:
    plant = result.problem
    assert isinstance(plant, NetworkPlant)
    course, counts = NetworkChecker(plant).follow(result.batches), Counter(batch.task for batch in result.batches)
    yield "batches", ", ".join(f"{counts[task]} of {task}" for task in plant.tasks if counts[task]) or "none"
    net = {name: net_production(course.work, name) for name in plant.materials}
    demands = {name: material.demand.low for name, material in plant.materials.items() if material.demand}
    for label, amounts in (
        ("makes", net),
        ("consumes", {name: -amount for name, amount in net.items()}),
        ("short by", {name: low - course.stocks[name][-1][1] for name, low in demands.items()}),
    ):
        if parts := [f"{number(amount)} of {name}" for name, amount in amounts.items() if amount > NOTHING]:
            yield label, ", ".join(parts)
