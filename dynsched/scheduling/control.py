"""The method for one batch by itself."""

import math
from collections.abc import Sequence
from typing import Any

from dynsched.collocation.control import Offer, solve_control
from dynsched.problems.control import ControlProblem
from dynsched.problems.errors import InputError
from dynsched.problems.schedules import Recipe
from dynsched.recipes.rests import params as rest_params
from dynsched.recipes.rests.pasts import run_until
from dynsched.recipes.rests.rest import Rest
from dynsched.scheduling.common.incumbent import Answer, Incumbent
from dynsched.scheduling.common.request import Export, Request
from dynsched.solvers.logs import timed
from dynsched.solvers.run import Run
from dynsched.verification.control import check_control
from dynsched.verification.replay import replay

ABOUT_AS_GOOD = 1e-3  # a coarse recipe may earn this share by the verifier's tolerances alone
ONLY_KNOWN = "The rest of the batch runs a recipe that passes, but that was not optimised for the objective: {}"


def verified_answer(problem: ControlProblem, recipe: Recipe, estimate: float) -> Answer:
    objective, verification = check_control(problem, recipe)
    return Answer(objective, estimate, verification, {"recipe": recipe})


@timed("optimising the batch by collocation")
def optimise_batch(request: Request, incumbent: Incumbent, run: Run) -> None:
    """Ipopt finds local optima, so this claims no bound. A finer recipe supersedes one that is about as good."""
    problem = request.problem
    assert isinstance(problem, ControlProblem)

    def offer(recipe: Recipe, estimate: float) -> Sequence[str]:
        answer = verified_answer(problem, recipe, estimate)
        if answer.objective is None:
            loss = math.inf
        else:
            loss = incumbent.score - incumbent.sign * answer.objective
        incumbent.offer(answer, supersede=loss <= ABOUT_AS_GOOD * abs(incumbent.score))
        return answer.verification.violations

    if request.kept is None:
        incumbent.explanation = solve_control(problem, run, offer)
    else:
        incumbent.explanation = _optimise_the_rest(problem, _running_recipe(request), offer, incumbent, run)


def _running_recipe(request: Request) -> Recipe:
    """Without measurements, the batch has run as the model says."""
    assert request.kept is not None
    recipe = request.kept.recipe
    assert recipe is not None
    running = recipe if request.reopens else run_until(recipe, request.now)
    if not running.is_open:
        text = f"the batch was over at {recipe.duration:g}, so nothing is left to plan. Give an earlier time."
        raise InputError(text, "from")
    return running


def _optimise_the_rest(
    problem: ControlProblem, running: Recipe, offer: Offer, incumbent: Incumbent, run: Run
) -> str | None:
    rest = Rest.of(problem.flat(), running, run.part(rest_params.PARAMS.time_share * run.remaining), for_plant=False)
    passes = []

    def offer_whole(recipe: Recipe, estimate: float) -> Sequence[str] | None:
        violations = offer(rest.whole(recipe), estimate)
        passes.append(not violations)
        return violations

    if not rest.is_safe:
        return solve_control(problem, run, offer_whole, rest.process)
    estimate = replay(rest.process, rest.known).final(rest.process.objective or 0.0)
    known = verified_answer(problem, rest.whole(rest.known), estimate)
    incumbent.offer(known)
    explanation = solve_control(problem, run, offer_whole, rest.process)
    incumbent.offer(known)  # a slightly worse recipe may have superseded it
    if explanation and not any(passes):
        return ONLY_KNOWN.format(explanation)
    return explanation


def export_batch(request: Request, run: Run) -> Export:
    import pyomo.environ as pyo

    from dynsched.collocation.pyomo_models import control_to_pyomo, read_recipe

    problem = request.problem
    assert isinstance(problem, ControlProblem)

    def read(model: Any, incumbent: Incumbent) -> None:
        incumbent.offer(verified_answer(problem, read_recipe(model), pyo.value(model.objective)))

    return control_to_pyomo(problem, run), read
