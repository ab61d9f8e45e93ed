"""The methods that schedule once: with the nominal recipes, or with one approximation of each curve."""

from collections.abc import Callable
from functools import partial

from dynsched.recipes.approximations import approximate
from dynsched.recipes.menus import Curve
from dynsched.scheduling.incumbent import Incumbent
from dynsched.scheduling.methods import Request, Search
from dynsched.scheduling.sequential.hopeless import doing_without_hopeless_processes
from dynsched.scheduling.sequential.variable_recipes.iterating import iterate
from dynsched.scheduling.sequential.variable_recipes.stand_ins import Planner
from dynsched.solvers.run import Run


def _method(plan: Callable[[Planner], None]) -> Search:
    @doing_without_hopeless_processes
    def search(request: Request, incumbent: Incumbent, run: Run) -> None:
        planner = Planner(request, incumbent, run)
        try:
            plan(planner)
            planner.conclude()
        finally:
            planner.hand_on_stages()

    return search


def _with_nominal_recipes(planner: Planner) -> None:
    for stage in planner.stages.values():
        stage.fixed = True
    recipes = {step: stage.nominal for step, stage in planner.stages.items()}
    layout = planner.stand_in({step: Curve([outcome], recipe) for step, (outcome, recipe) in recipes.items()})
    if (draft := planner.schedule(layout, planner.earlier)) is not None:
        planner.implement(layout, draft, supersede=True)


def _with_approximations(kind: str, planner: Planner) -> None:
    pieces = planner.run.options.pieces
    fits = {step: approximate(stage.curve, kind, pieces) for step, stage in planner.stages.items()}
    layout = planner.stand_in({step: fit.menu() for step, fit in fits.items()})
    if (draft := planner.schedule(layout, planner.earlier)) is None:
        return
    if kind in ("quadratic", "polynomial"):  # the search has seen a few straight pieces of each polynomial
        fine = planner.stand_in({step: fit.menu(fine=True) for step, fit in fits.items()})
        if (retimed := planner.retimed(fine, draft)) is not None:
            layout, draft = fine, retimed
    planner.implement(layout, draft, supersede=True)


by_nominal = _method(_with_nominal_recipes)
by_linear = _method(partial(_with_approximations, "linear"))
by_quadratic = _method(partial(_with_approximations, "quadratic"))
by_piecewise = _method(partial(_with_approximations, "piecewise"))
by_polynomial = _method(partial(_with_approximations, "polynomial"))
by_iterative_regression = _method(partial(iterate, with_tangents=False))
by_iterative_envelope = _method(partial(iterate, with_tangents=True))
