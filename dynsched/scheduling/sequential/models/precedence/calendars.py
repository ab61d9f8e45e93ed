"""Closed periods, and the pauses that span them."""

from dynsched.problems.stages import Step
from dynsched.scheduling.sequential.models.precedence.operations import Builder, Operation
from dynsched.solvers.milp.model import Expr, Key, Span, Truth, negate, total

Interval = tuple[float, float]


def _closed_periods(build: Builder, unit: str) -> list[Interval]:
    return [period for period in build.instance.closed[unit] if period[0] < build.instance.horizon]


def pause_while_closed(build: Builder, operation: Operation, step: Step) -> dict[Interval, Truth]:
    """For each closed period of its unit, whether pausable work stops for it."""
    pauses: dict[Interval, Truth] = {}
    if not step.pausable:
        return pauses
    was = operation.was
    for number, period in enumerate(_closed_periods(build, step.unit)):
        spanned = was.step is step and was.start < sum(period) / 2 < was.end if was else None
        pauses[period] = build.decide("pauses", (*operation.key, step.unit, number + 1), spanned)
        build.model.require("pause_only_on_own_unit", total((pauses[period],)) <= operation.runs_on[step])
    return pauses


def stay_out_of_closed_periods(
    build: Builder,
    key: Key,
    unit: str,
    work: Span,
    was: Interval | None,
    pauses: dict[Interval, Truth] | None = None,
    pausable_from: Expr | None = None,
) -> None:
    """Work lies before or after each closed period, or pauses for it once processing has started."""
    model = build.model
    for number, (closes, opens) in enumerate(_closed_periods(build, unit)):
        paused = (pauses or {}).get((closes, opens), False)
        after = build.decide("after_closed_period", (*key, number + 1), was and was[0] > (closes + opens) / 2)
        model.require("start_after_closed_period", work.start >= opens, work.happens, after)
        model.require("end_before_closed_period", work.end <= closes, work.happens, negate(after), negate(paused))
        if pausable_from is not None:
            model.require("pause_only_while_processing", pausable_from <= closes, paused)
            model.require("pause_only_while_processing", work.end >= opens, paused)
