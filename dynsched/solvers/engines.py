"""The two ways to a MILP solver: straight to HiGHS, or through Pyomo to any."""

from collections.abc import Mapping
from typing import Any

from dynsched.solvers.highs import BRANCH_AT_ONCE, solve_milp
from dynsched.solvers.linear import Effort, Engine, LinearModel, Listener, Solution
from dynsched.solvers.run import Run, StoppedError

HIGHS: Engine = solve_milp
# For grids. Presolve would remove the batch counts, which are there to branch on, and a pool of cuts slows every node.
QUICK = BRANCH_AT_ONCE | {"presolve": "off", "mip_pool_soft_limit": 1}


class ThroughPyomo:
    """Pyomo passes on neither news nor a count of work, so the work is taken as seconds."""

    def __init__(self, solver: str | None) -> None:
        from dynsched.solvers.pyomo_linear import pyomo_engine

        self._solve = pyomo_engine(solver or "highs")

    def __call__(
        self,
        model: LinearModel,
        run: Run,
        effort: Effort,
        listen: Listener | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> Solution:
        if not any(row.terms for row in model.rows):  # solvers refuse an empty model
            return solve_milp(model, run, effort)
        try:
            return self._solve(model, run.part(4 * effort.work), effort, listen)
        except StoppedError:  # while the model was being built
            run.check()
            return Solution()
