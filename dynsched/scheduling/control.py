"""The method for one batch by itself."""

import math
from collections.abc import Sequence
from typing import Any

from dynsched.collocation.control import solve_control
from dynsched.problems.control import ControlProblem
from dynsched.problems.schedules import Recipe
from dynsched.scheduling.common.incumbent import Answer, Incumbent
from dynsched.scheduling.common.request import Export, Request
from dynsched.solvers.logs import timed
from dynsched.solvers.run import Run
from dynsched.verification.control import check_control

ABOUT_AS_GOOD = 1e-3  # a coarse recipe may earn this share by the verifier's tolerances alone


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

    incumbent.explanation = solve_control(problem, run, offer)


def export_batch(request: Request, run: Run) -> Export:
    import pyomo.environ as pyo

    from dynsched.collocation.pyomo_models import control_to_pyomo, read_recipe

    problem = request.problem
    assert isinstance(problem, ControlProblem)

    def read(model: Any, incumbent: Incumbent) -> None:
        incumbent.offer(verified_answer(problem, read_recipe(model), pyo.value(model.objective)))

    return control_to_pyomo(problem, run), read
