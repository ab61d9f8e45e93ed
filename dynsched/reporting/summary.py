"""A result in a few lines: what was found, how good it is, and whether it holds."""

import math
from collections.abc import Iterator

from dynsched.problems.control import ControlProblem
from dynsched.problems.display import counted, number
from dynsched.problems.results import ResultData, Verification
from dynsched.reporting import robustness
from dynsched.reporting.views import view

MOST_VIOLATIONS_SHOWN = 10


def percent(gap: float) -> str:
    return "over 1000 %" if gap > 10 else f"{round(100 * gap, 4):.4g} %"


def objective_name(result: ResultData) -> str:
    problem = result.problem
    if isinstance(problem, ControlProblem):
        return str(problem.maximize if problem.maximizes else problem.minimize)
    return problem.objective


def is_conditionally_optimal(result: ResultData) -> bool:
    """Whether its status is shown with the bound's condition."""
    holds = result.verification is None or result.verification.ok
    return holds and result.status == "optimal" and result.bound_kind == "conditional"


def status(result: ResultData) -> str:
    """The status, never without the condition that it rests on, or the news that its answer does not hold."""
    if result.verification is not None and not result.verification.ok:
        return "failed verification"
    if is_conditionally_optimal(result):
        return f"optimal, on a condition: {_condition(result)}"
    return result.status


def headline(result: ResultData) -> str:
    value = "" if result.objective is None else f"{objective_name(result)} = {number(result.objective)}, "
    return value + status(result)


def verdict(verification: Verification) -> str:
    if verification.ok:
        return "passed" + _replay_error(verification)
    shown = verification.violations[:MOST_VIOLATIONS_SHOWN]
    more = len(verification.violations) - len(shown)
    lines = [f"FAILED, with {counted(len(verification.violations), 'violation')}", *(f"- {each}" for each in shown)]
    if more:
        lines.append(f"... and {more} more")
    return "\n".join(lines)


def _replay_error(verification: Verification) -> str:
    error = verification.replay_error
    tolerance = verification.tolerances.states
    if error is None:
        return ""
    text = (
        f" (replay error {error:.1e}, {'within' if error <= tolerance else 'above'} its tolerance of {tolerance:.0e})"
    )
    if verification.replay_note is None:
        return text
    return f"{text}\n{verification.replay_note}"


def as_text(result: ResultData) -> str:
    return aligned(list(facts(result)))


def aligned(lines: list[tuple[str, str]]) -> str:
    width = max(len(label) for label, _ in lines) + 2
    return "\n".join(label.ljust(width) + text.replace("\n", "\n" + " " * width) for label, text in lines)


def facts(result: ResultData) -> Iterator[tuple[str, str]]:
    if result.problem.name:
        yield "problem", result.problem.name
    yield "status", status(result)
    if result.objective is not None:
        yield "objective", f"{objective_name(result)} = {number(result.objective)}{_estimate(result)}"
    if result.history:
        rounds = ("none" if each.objective is None else number(each.objective) for each in result.history)
        yield "rounds", ", ".join(rounds)
    if result.bound is not None:
        yield "bound", _bound(result, result.bound)
    if result.explanation:
        yield "explanation", result.explanation
    if result.holds_work or result.objective is not None:
        yield from view(result, "facts")
    if (clock := result.problem.clock) is not None and result.holds_work and (chart := view(result, "chart")):
        yield "dates", f"{clock.show(min((bar.since for bar in chart.work), default=0.0))} to {clock.show(chart.last)}"
    if result.robustness is not None:
        yield from robustness.facts(result.robustness, result)
    if result.verification is not None:
        yield "verification", verdict(result.verification)
        yield from (("warning", text) for text in result.verification.warnings or ())
    yield "method", f"{result.method or 'not given'}, {result.seconds:.2f} s"


def _condition(result: ResultData) -> str:
    return result.bound_note or "not stated"


def _estimate(result: ResultData) -> str:
    estimate, objective = result.estimate, result.objective
    if estimate is None or objective is None or math.isclose(estimate, objective, rel_tol=1e-5, abs_tol=1e-6):
        return ""
    return f" (the method's own estimate was {number(estimate)})"


def _bound(result: ResultData, bound: float) -> str:
    text = number(bound) + ("" if result.gap is None else f", gap {percent(result.gap)}")
    if result.bound_kind == "conditional" and not is_conditionally_optimal(result):
        return f"{text}, on a condition: {_condition(result)}"
    if result.bound_kind == "none":
        return text
    return f"{text} ({result.bound_kind})"
