"""A whole result, held against its problem. Nothing that the result says about itself is trusted."""

from collections.abc import Callable, Iterator
from typing import Any

from dynsched.problems.control import ControlProblem
from dynsched.problems.magnitudes import typical_objective
from dynsched.problems.network import NetworkPlant
from dynsched.problems.results import ResultData, Verification, relative_gap
from dynsched.problems.sequential import SequentialPlant
from dynsched.verification.campaigns import check_campaign_result
from dynsched.verification.control import check_control
from dynsched.verification.network import NetworkChecker, check_network_result
from dynsched.verification.planning import check_plan_result
from dynsched.verification.recipes import Replays
from dynsched.verification.resources import ResourceUse, check_consumption
from dynsched.verification.sequential import ScheduleChecker
from dynsched.verification.tolerances import TOLERANCES, show, slack

LARGEST_DEFAULT_GAP = 1e-3


def has_answer(result: ResultData) -> bool:
    """Whether the result holds a schedule or a recipe, or claims to. An empty schedule can be an answer."""
    claimed = result.status in ("optimal", "feasible") or result.objective is not None
    return claimed or result.holds_work


def verify_result(result: ResultData, replays: Replays | None = None) -> Verification:
    """Check the answer against every rule, and the result's figures against the recomputed ones."""
    if not has_answer(result):
        return Verification(ok=False, violations=[f"The status is {result.status}, so there is no answer to verify."])
    replays = replays or Replays()
    if isinstance(result.problem, SequentialPlant):
        objective, checked = _check_schedule(result, result.problem, replays)
    else:
        objective, checked = CHECKS[result.problem.kind](result, result.problem)
    violations = [*checked.violations, *_check_status(result), *_check_figures(result, objective)]
    if result.robustness is not None and not violations:
        from dynsched.verification.samples.results import check_robustness

        violations += check_robustness(result, replays)
    return checked.replace(ok=not violations, violations=violations)


def _check_recipe(result: ResultData, problem: ControlProblem) -> tuple[float | None, Verification]:
    if result.recipe is None:
        return None, Verification(ok=False, violations=[f"The status is {result.status}, but there is no recipe."])
    return check_control(problem, result.recipe)


def _check_schedule(
    result: ResultData, plant: SequentialPlant, replays: Replays | None = None
) -> tuple[float | None, Verification]:
    verdict = ScheduleChecker(plant, replays).check(result.batches)
    violations = list(verdict.verification.violations)
    for batch in result.batches:
        amount = verdict.amounts.get(batch.id)
        if amount is not None and abs(batch.amount - amount) > slack(amount, plant.products[batch.product].amount):
            violations.append(f"{batch.id} claims an amount of {show(batch.amount)}, but yields {show(amount)}.")
    violations += check_consumption(result.resources, verdict.consumption)
    return verdict.objective, verdict.verification.replace(violations=violations)


# For each kind: from a result and its problem to the recomputed objective and the verdict on the answer.
CHECKS: dict[str, Callable[[ResultData, Any], tuple[float | None, Verification]]] = {
    "control": _check_recipe,
    "sequential": _check_schedule,
    "network": check_network_result,
    "campaigns": check_campaign_result,
    "planning": check_plan_result,
}


def claims_of(result: ResultData) -> list[ResourceUse]:
    """What each task and changeover of a schedule draws. A process's loads come from its replay."""
    if isinstance(result.problem, SequentialPlant) and result.problem.resources:
        return ScheduleChecker(result.problem).check(result.batches).claims
    if isinstance(result.problem, NetworkPlant) and result.problem.resources:
        return NetworkChecker(result.problem).follow(result.batches).claims
    return []


def _check_status(result: ResultData) -> Iterator[str]:
    if result.kind != result.problem.kind:
        yield f"The result is of kind {result.kind}, but its problem is of kind {result.problem.kind}."
    if result.status == "infeasible":
        yield "The status is infeasible, but the result holds an answer."
    if result.status != "infeasible" and result.objective is None:
        yield f"The status is {result.status}, but the result has no objective."
    if result.status == "optimal" and result.objective is not None:
        allowed = LARGEST_DEFAULT_GAP if result.gap_asked is None else result.gap_asked
        if result.bound is None:
            yield "The status is optimal, but there is no bound."
        elif (gap := relative_gap(result.objective, result.bound)) > allowed + 1e-9:
            yield f"The status is optimal, but the gap is {show(gap)} where {show(allowed)} was asked for."
    if result.bound is not None and result.bound_kind == "conditional" and not result.bound_note:
        yield "The bound is conditional, but bound_note does not give its condition."


def _check_figures(result: ResultData, objective: float | None) -> Iterator[str]:
    claimed, bound = result.objective, result.bound
    if claimed is None or objective is None:
        return
    rounding = slack(typical_objective(result.problem))
    allowed = max(TOLERANCES.objective * abs(objective), rounding)
    if abs(claimed - objective) > allowed:
        yield f"The objective is given as {show(claimed)}, but recomputes to {show(objective)}."
    if bound is None:
        if result.gap is not None:
            yield f"The gap is given as {show(result.gap)}, but there is no bound."
        return
    if (objective - bound if result.problem.maximizes else bound - objective) > allowed:
        yield f"The bound is {show(bound)}, but the answer beats it with {show(objective)}."
    if 0 < abs(claimed) <= rounding:  # a share of rounding noise means nothing
        return
    gap = relative_gap(claimed, bound)
    if result.gap is not None and abs(result.gap - gap) > TOLERANCES.amount * max(1.0, gap):
        yield f"The gap is given as {show(result.gap)}, but the objective and the bound give {show(gap)}."
