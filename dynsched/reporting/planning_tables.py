"""A plan as rows, and in a few words."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from dynsched.problems.display import counted
from dynsched.problems.planning import PlanningPlant
from dynsched.problems.plans import ProductRun, Sale
from dynsched.problems.results import ResultData
from dynsched.reporting.summary import MOST_PRODUCTS_SHOWN, number
from dynsched.reporting.tables import Rows, table_of

_ALWAYS = ("period", "unit", "product", "start", "end", "amount")


def planning_plant(result: ResultData) -> PlanningPlant:
    assert isinstance(result.problem, PlanningPlant)
    return result.problem


def group_names(result: ResultData) -> dict[tuple[int, str], str]:
    """By period and unit."""
    return {(group.period, unit): "+".join(group.units) for group in result.groups for unit in group.units}


def run_rows(result: ResultData) -> Rows:
    """Batches, groups and changeovers get columns where the plan has them."""
    groups = group_names(result)
    return table_of(_ALWAYS, [dict(_cells(run, groups.get((run.period, run.unit)))) for run in result.runs])


def _cells(run: ProductRun, group: str | None) -> Iterator[tuple[str, Any]]:
    yield from ((column, getattr(run, column)) for column in _ALWAYS)
    yield from ((column, value) for column, value in (("batches", run.batches), ("group", group)) if value is not None)
    for key in ("changeover", "final_changeover"):
        yield from ((f"{key}_{part}", value) for part, value in getattr(run, key) or ())


def sale_rows(result: ResultData) -> Rows:
    return table_of(tuple(Sale.model_fields), [dict(sale) for sale in result.sales])


def breakdown_rows(result: ResultData) -> Rows:
    return ["item", "amount"], [list(item) for item in result.breakdown or ()]


def sequence_rows(result: ResultData) -> Rows:
    """A row for each unit and period, with its runs in order."""
    groups, sequences = group_names(result), defaultdict(list)
    for run in result.runs:
        size = number(run.amount) if run.batches is None else counted(run.batches, "batch", "batches")
        sequences[run.period, run.unit].append(f"{run.product} ({size})")
    return ["period", "unit", *["group"] * bool(groups), "runs"], [
        [str(period), unit, *[groups.get((period, unit), "")] * bool(groups), " > ".join(runs)]
        for (period, unit), runs in sequences.items()
    ]


def plan_facts(result: ResultData) -> Iterator[tuple[str, str]]:
    plant = planning_plant(result)
    yield "runs", f"{len(result.runs)}, in {counted(plant.periods, 'period')}"
    if result.breakdown is not None:
        yield "revenue", number(result.breakdown.revenue)
        costs = [f"{item} {number(cost)}" for item, cost in result.breakdown if cost and item != "revenue"]
        yield "costs", ", ".join(costs) or "none"
    short = [f"{number(s.shortfall)} of {s.product} in period {s.period}" for s in result.sales if s.shortfall > 1e-6]
    if short:
        more = len(short) - MOST_PRODUCTS_SHOWN
        yield "short by", ", ".join(short[:MOST_PRODUCTS_SHOWN]) + f", and {more} more" * (more > 0)
