"""Why no recipe was found, in terms of the user's own expressions and conditions."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from dynsched.collocation import batch_nlp
from dynsched.collocation.batch_nlp import BatchNLP, BatchObjective
from dynsched.collocation.guess import Guess, failure_at_the_limits
from dynsched.collocation.model import BatchModel
from dynsched.collocation.outcome import BESIDES_DURATION
from dynsched.problems.arrays import Array
from dynsched.problems.flat import FlatProcess
from dynsched.solvers.nlp.ipopt import Ipopt, NlpSolution
from dynsched.solvers.nlp.symbolic import builds_expressions
from dynsched.verification.replay import replay

OUT_OF_TIME = "time ran out before a recipe was found. Raise the time limit, or fix a coarser mesh with elements."


@dataclass(frozen=True)
class DiagnosisParams:
    least_miss: float = 1e-6
    """Of a condition's scale. A smaller slack is only the barrier's distance from zero."""
    runaway: float = 1e8
    """Times a variable's scale. A solve that gets this far on an open range is taken to be unbounded."""
    path_weight: float = 30.0
    """Of a miss along the way, against one at the end. An unreachable end is then blamed on the final condition."""


PARAMS = DiagnosisParams()


class LeastInfeasible(NamedTuple):
    """The point that misses the user's conditions least, and the labels of those that it misses."""

    vector: Array
    missed: list[str]


class _ElasticCondition(NamedTuple):
    """`excess` is a column of expressions, which are at most zero where the condition holds."""

    label: str
    excess: Any
    weight: float


def broken_from_the_start(guesses: list[Guess]) -> str | None:
    """The fault, if no trial batch gets past its first instant."""
    if any(len(guess.simulated.times) or not guess.simulated.failure for guess in guesses):
        return None
    return f"the batch cannot start: {guesses[0].simulated.failure}. Correct that expression or the initial values."


def least_infeasible(nlp: BatchNLP, objective: BatchObjective, start: Array) -> LeastInfeasible | None:
    """Solve the elastic NLP, in which each condition may be missed at a price. Ipopt's own verdict names none."""
    if (elastic := _elastic_nlp(nlp, objective)) is None:
        return None
    ipopt, (lower, upper, g_lower, g_upper), labels = elastic
    found = ipopt.solve(np.append(start, np.ones(len(labels))), lower, upper, g_lower, g_upper)
    if not found.success:
        return None
    vector, slacks = np.split(found.x, [len(start)])
    missed = [label for label, slack in zip(labels, slacks, strict=True) if slack > PARAMS.least_miss]
    return LeastInfeasible(vector, missed)


@builds_expressions
def _elastic_nlp(nlp: BatchNLP, objective: BatchObjective) -> tuple[Ipopt, list[Array], list[str]] | None:
    """The NLP with a slack variable for each condition, its bounds, and the conditions' labels."""
    model = nlp.model
    w = ca.MX.sym("w", model.index.size)
    g, _ = model.function(w)
    lower, upper, _, _ = nlp.bounds(objective)
    g_lower = model.g_lower.copy()
    g_upper = model.g_upper.copy()
    conditions = [*_relax_constraints(model, g, g_lower, g_upper), *_relax_bounds(model, w, lower, upper)]
    if not conditions:
        return None
    slacks = ca.MX.sym("miss", len(conditions))
    eased = ca.vertcat(*(each.excess - slacks[number] for number, each in enumerate(conditions)))
    weights = ca.DM([each.weight for each in conditions])
    problem = {"x": ca.vertcat(w, slacks), "f": ca.dot(weights, slacks), "g": ca.vertcat(g, eased)}
    bounds = [
        np.append(lower, np.zeros(len(conditions))),
        np.append(upper, np.full(len(conditions), np.inf)),
        np.append(g_lower, np.full(eased.numel(), -np.inf)),
        np.append(g_upper, np.zeros(eased.numel())),
    ]
    ipopt = Ipopt(problem, nlp.run, options={"max_iter": batch_nlp.PARAMS.most_iterations})
    return ipopt, bounds, [each.label for each in conditions]


def _relax_constraints(model: BatchModel, g: Any, g_lower: Array, g_upper: Array) -> list[_ElasticCondition]:
    """Open the bounds of the rows that state the user's conditions, and give those conditions."""
    rows_of: dict[tuple[str, bool], list[int]] = {}
    for limit, rows in model.limit_rows:
        rows_of.setdefault((limit.label, limit.is_final), []).extend(range(rows.start, rows.stop))
    conditions = []
    for (label, is_final), numbers in rows_of.items():
        other_sides = [-g[row] for row in numbers if g_lower[row] == 0]  # of equations
        weight = 1.0 if is_final else PARAMS.path_weight
        conditions.append(_ElasticCondition(label, ca.vertcat(g[numbers], *other_sides), weight))
        g_lower[numbers], g_upper[numbers] = -np.inf, np.inf
    return conditions


def _relax_bounds(model: BatchModel, w: Any, lower: Array, upper: Array) -> list[_ElasticCondition]:
    """Open the bounds of the states and algebraics, and give them as conditions."""
    conditions = []
    for name, limits in (model.process.states | model.process.algebraics).items():
        own = model.index.slices[name]
        place = (own.start + np.flatnonzero(np.isfinite(lower[own]) | np.isfinite(upper[own]))).tolist()
        if np.isfinite(limits.low) and limits.low != 0:  # zero is kept, because rates are often undefined beyond it
            label = f'the limit "{name} >= {limits.low:g}"'
            conditions.append(_ElasticCondition(label, ca.DM(lower[place]) - w[place], PARAMS.path_weight))
            lower[place] = 0 if limits.low > 0 else -np.inf
        if np.isfinite(limits.high):
            label = f'the limit "{name} <= {limits.high:g}"'
            conditions.append(_ElasticCondition(label, w[place] - ca.DM(upper[place]), PARAMS.path_weight))
            upper[place] = np.inf
    return conditions


def is_unbounded(nlp: BatchNLP) -> bool:
    """Whether a range without an end has let the last solve run away."""
    if nlp.last is None or not has_open_range(nlp.model.process):
        return False
    return bool(np.abs(nlp.last.x).max() > PARAMS.runaway)


def has_open_range(process: FlatProcess) -> bool:
    ranges = [process.duration, *process.controls.values(), *process.decisions.values()]
    return any(each.high - each.low == np.inf for each in ranges)


def explain(nlp: BatchNLP, objective: BatchObjective, guesses: list[Guess]) -> str:
    """The most telling cause of the last solve's failure, and what to do about it."""
    model = nlp.model
    run = nlp.run
    last = nlp.last
    if (failure := guesses[0].simulated.failure) and not run.over:
        remedy = "Check that expression, shorten the duration, or give the controls a guess at which the batch runs."
        return f"no recipe was found, and every trial batch broke down: {failure}. {remedy}"
    if (nearest := least_infeasible(nlp, objective, model.guess)) and nearest.missed:
        violations = replay(model.process, model.recipe(nearest.vector), stop=lambda: run.over).violations
        detail = f" In the nearest recipe, {'; '.join(violations)}." if violations else ""
        remedy = "Relax it, or widen the duration or the controls' bounds."
        return f"no recipe was found that meets {' and '.join(nearest.missed)}.{detail} {remedy}"
    if run.over or last is None:
        violations = [text for guess in guesses for text in guess.simulated.violations]
        if violations:
            return f"{OUT_OF_TIME} In a trial batch, {violations[0]}."
        return OUT_OF_TIME
    if is_unbounded(nlp):
        name = next(name for name, at in model.index.slices.items() if np.abs(last.x[at]).max() > PARAMS.runaway)
        return f"{name} grows without limit as the objective improves. Give it, or what drives it, a min and a max."
    undefined = [text for guess in guesses for text in guess.simulated.undefined]
    limits = [objective.low[BESIDES_DURATION], objective.high[BESIDES_DURATION]]
    if not undefined and np.isfinite(limits).any():
        return "no recipe was found with the amount, cost and impact that were asked for."
    return _explain_last_point(nlp, last, undefined, guesses[0].simulated.recipe.duration)


def _explain_last_point(nlp: BatchNLP, last: NlpSolution, undefined: list[str], typical_duration: float) -> str:
    """Ipopt's own verdict, with what is wrong where it stopped."""
    process, run = nlp.model.process, nlp.run
    faults = undefined + replay(process, nlp.model.recipe(last.x), stop=lambda: run.over).violations
    if not faults and (failure := failure_at_the_limits(process, typical_duration, run)):
        faults.append(f"with the controls at their limits, {failure}")
    distinct = list(dict.fromkeys(faults))
    detail = f": {'; '.join(distinct[:3])}" if faults else ""
    needed = "bounds and a guess" if has_open_range(process) else "a guess"
    remedy = f"Give the controls and decisions {needed}, or ask for more starts."
    return f'no recipe was found (Ipopt ended with "{last.status.replace("_", " ").lower()}"){detail}. {remedy}'
