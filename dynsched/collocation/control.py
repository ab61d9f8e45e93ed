"""Optimal control of one batch, for the user's own objective."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from dynsched.collocation import multistart
from dynsched.collocation.diagnosis import has_open_range
from dynsched.collocation.optimiser import RecipeOptimiser, only_simulated
from dynsched.collocation.outcome import AMOUNT, replayed_outcome
from dynsched.problems.control import ControlProblem
from dynsched.problems.flat import FlatProcess
from dynsched.problems.schedules import Recipe
from dynsched.solvers.nlp.ipopt import check_solver
from dynsched.solvers.run import Run

# Takes a recipe and its estimated objective, and gives the limits that its replay breaks.
Offer = Callable[[Recipe, float], Sequence[str] | None]
UNSEARCHED_LEVELS = (
    "the search over the controls' values stopped early, so a better choice may exist. Raise the time limit."
)


def optimiser_for(problem: ControlProblem, run: Run, flat: FlatProcess | None = None) -> RecipeOptimiser:
    """The optimiser sees a batch through its outcome, so the user's objective takes the amount's place.

    `flat` stands in for the problem's own process.
    """
    flat = flat or problem.flat()
    texts = {**flat.texts, "amount": flat.texts[problem.sense]}
    process = replace(
        flat, amount=flat.objective, cost=None, impact=None, minimises_amount=not problem.maximizes, texts=texts
    )
    return RecipeOptimiser(process, run, for_plant=False)


def weights_for(problem: ControlProblem) -> dict[str, float]:
    return {"amount": 1.0 if problem.maximizes else -1.0}


def default_starts(problem: ControlProblem, run: Run) -> int:
    """A mesh that the user has fixed may be large, so it gets one start."""
    if run.options.starts:
        return run.options.starts
    if run.options.elements is not None:
        return 1
    if problem.process.decisions:
        return multistart.PARAMS.starts_with_decisions
    return multistart.PARAMS.starts


def solve_control(problem: ControlProblem, run: Run, offer: Offer, flat: FlatProcess | None = None) -> str | None:
    """Offer the optimum on each mesh. Gives an explanation if there is none, or if the last is unfinished."""
    check_solver(run.options.solver)
    optimiser = optimiser_for(problem, run, flat)
    weights = weights_for(problem)
    starts = default_starts(problem, run)

    def offer_screened() -> bool:
        """So that there is a verified recipe, should Ipopt take all the time. Tells whether one has passed."""
        if starts <= 1 or (screened := optimiser.screened_recipe(weights)) is None:
            return False
        return not offer(screened.recipe, float(replayed_outcome(screened)[AMOUNT]))

    # On an open range the objective may have no limit, and no recipe is an answer until an optimum rules that out.
    is_open = has_open_range(optimiser.process)
    screened_has_passed = not is_open and offer_screened()
    passes: list[bool] = []  # of each optimum
    for found in optimiser.rounds(weights, starts=starts, last_passed=lambda: passes[-1]):
        violations = offer(found.recipe, float(found.outcome[AMOUNT]))
        passes.append(not violations)
        if is_open and passes == [False]:
            screened_has_passed = offer_screened()

    explanation = optimiser.unfinished
    if not explanation and not passes:
        explanation = optimiser.failure
    if screened_has_passed and not any(passes):
        explanation = only_simulated(explanation)
    elif not explanation and optimiser.search.has_unsearched_levels:
        explanation = UNSEARCHED_LEVELS
    return explanation and explanation.replace('amount = "', 'the objective "')
