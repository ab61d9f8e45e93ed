"""The two ways to a MILP solver: straight to HiGHS, or through Pyomo to any."""

from collections.abc import Mapping
from typing import Any, Protocol

from dynsched.solvers.highs import solve_milp
from dynsched.solvers.linear import Effort, LinearModel, Listener, Solution
from dynsched.solvers.run import Run


class Engine(Protocol):
    def __call__(
        self,
        model: LinearModel,
        run: Run,
        effort: Effort,
        listen: Listener | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> Solution: ...


HIGHS: Engine = solve_milp


class ThroughPyomo:
    """Pyomo passes on neither news nor a count of work, so the work is taken as seconds."""

    def __init__(self, solver: str | None) -> None:
        from dynsched.solvers.pyomo_linear import find_solver

        self._solver = solver or "highs"
        find_solver(self._solver)

    def __call__(
        self,
        model: LinearModel,
        run: Run,
        effort: Effort,
        listen: Listener | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> Solution:
        from dynsched.solvers.pyomo_linear import PyomoModel

        if not any(row.terms for row in model.rows):  # solvers refuse an empty model
            return solve_milp(model, run, effort)
        pyomo = PyomoModel(model, "network", run)
        run.check()
        return pyomo.solve(self._solver, run.part(4 * effort.work), effort)
