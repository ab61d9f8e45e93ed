"""Several methods' results for one plant, as rows."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from dynsched.problems.display import number
from dynsched.problems.results import ResultData
from dynsched.problems.sequential import SequentialPlant
from dynsched.reporting.summary import is_conditionally_optimal, status

SAME = 1e-6

PLAIN_WAYS = {
    "nominal": "with nominal recipes",
    "reserve-peaks": "by reserving peaks",
    "ignore-tariff": "by ignoring the tariff",
}


class Entry(NamedTuple):
    """The figures are None for a method without a verified answer, and `note` says why."""

    method: str
    status: str
    objective: float | None = None
    estimate: float | None = None
    behind_best: float | None = None
    shortfall: float | None = None
    batches: int | None = None
    seconds: float | None = None
    note: str = ""


def entries(
    plant: SequentialPlant,
    methods: Sequence[str],
    results: Mapping[str, ResultData],
    errors: Mapping[str, str],
    missed: Collection[str],
) -> list[Entry]:
    answered = {name: r.objective for name, r in results.items() if has_answer(r)}
    best = (max if plant.maximizes else min)((each for each in answered.values() if each is not None), default=0.0)
    rows = []
    for name in methods:
        result, objective = results.get(name), answered.get(name)
        if result is None:
            rows.append(Entry(name, without_result(name in missed), note=errors[name]))
        elif objective is None:
            rows.append(Entry(name, status(result), seconds=result.seconds, note=note_on(result)))
        else:
            behind = abs(best - objective) if abs(best - objective) > SAME * abs(best) else 0.0
            figures = objective, result.estimate, behind, _shortfall(plant, result), len(result.batches)
            rows.append(Entry(name, result.status, *figures, result.seconds, note_on(result)))
    return rows


def has_answer(result: ResultData) -> bool:
    return result.status in ("optimal", "feasible")


def without_result(was_missed: bool) -> str:
    """The status of a case that has no result: either it never had its turn, or it broke down."""
    return "not finished" if was_missed else "failed"


def note_on(result: ResultData) -> str:
    """Why there is no answer. Or the condition that an optimum rests on, and what went wrong on the way."""
    if not has_answer(result):
        return result.explanation or "; ".join(result.verification.violations[:1] if result.verification else ())
    condition = f"On a condition: {result.bound_note}." if is_conditionally_optimal(result) else None
    return " ".join(filter(None, [condition, result.explanation]))


def _shortfall(plant: SequentialPlant, result: ResultData) -> float:
    lacking = {name: product.demand.low for name, product in plant.products.items() if product.demand}
    for batch in result.batches:
        lacking[batch.product] = lacking.get(batch.product, 0.0) - batch.amount
    return sum((each for each in lacking.values() if each > SAME), 0.0)


def short_table(plant: SequentialPlant, rows: Sequence[Entry]) -> tuple[list[str], list[list[str]]]:
    columns = ["method", "status", plant.objective, "estimate", "behind best", "shortfall", "batches", "seconds"]
    return columns, [
        [row.method, row.status, *("" if figure is None else number(figure) for figure in _figures(row))]
        for row in rows
    ]


def _figures(row: Entry) -> tuple[float | None, ...]:
    seconds = None if row.seconds is None else round(row.seconds, 1)
    return row.objective, row.estimate, row.behind_best, row.shortfall, row.batches, seconds


def headline(plant: SequentialPlant, rows: Sequence[Entry]) -> str:
    """The best answer, by the first method that gets it, and its gain over the plain ways to plan."""
    best = next((row for row in rows if row.behind_best == 0), None)
    if best is None or best.objective is None:
        return "no method has an answer"
    behind = {row.method: row.behind_best for row in rows}
    gain = "".join(
        f", {number(lost)} better than {how}" for name, how in PLAIN_WAYS.items() if (lost := behind.get(name))
    )
    return f"best {plant.objective} = {number(best.objective)}, by {best.method}{gain}"


def as_text(plant: SequentialPlant, rows: Sequence[Entry]) -> str:
    return "\n".join([headline(plant, rows), *(f"{row.method}: {row.note}" for row in rows if row.note)])
