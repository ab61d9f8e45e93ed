"""A linear model as a Pyomo model, for users to extend and for any solver that Pyomo knows."""

import logging
import math
from collections import defaultdict
from queue import SimpleQueue
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import LinearExpression

from dynsched.problems.errors import InputError
from dynsched.solvers.background import attend
from dynsched.solvers.linear import Effort, Engine, Expr, Key, LinearModel, Row, Solution, Value, Variable
from dynsched.solvers.run import Run

# Each solver's own names for its time limit and its relative gap.
_OPTION_NAMES = {
    "highs": ("time_limit", "mip_rel_gap"),
    "scip": ("limits/time", "limits/gap"),
    "gurobi": ("TimeLimit", "MIPGap"),
    "cplex": ("timelimit", "mip_tolerances_mipgap"),
    "xpress": ("maxtime", "miprelstop"),
    "cbc": ("seconds", "ratioGap"),
    "glpk": ("tmlim", "mipgap"),
    "baron": ("MaxTime", "EpsR"),
}


class PyomoModel:
    """Each family of variables becomes an indexed `Var`, and each rule a `ConstraintList`, under its own name."""

    def __init__(self, linear: LinearModel, name: str, run: Run | None = None) -> None:
        self.linear = linear
        self.model = pyo.ConcreteModel(name=name)
        families: dict[str, list[Key]] = defaultdict(list)
        for variable in linear.variables:
            families[variable.family].append(variable.key)
        for family, keys in families.items():
            index = () if keys == [()] else (pyo.Set(initialize=keys, dimen=None),)
            self.model.add_component(family, pyo.Var(*index))
        self.variables = []
        for variable in linear.variables:
            each = _find(self.model, variable)
            each.domain = {"flag": pyo.Binary, "count": pyo.Integers}.get(variable.kind, pyo.Reals)
            each.bounds = (_finite(variable.low), _finite(variable.high))
            self.variables.append(each)
        for number, row in enumerate(linear.unconditional_rows()):
            if run is not None and number % 2000 == 0:
                run.check()
            self._add_row(row, f"{row.rule}_rule" if row.rule in families else row.rule)
        self.model.objective = pyo.Objective(expr=self.expression(linear.objective), sense=pyo.maximize)

    def _add_row(self, row: Row, name: str) -> None:
        if self.model.component(name) is None:
            self.model.add_component(name, pyo.ConstraintList())
        # A row without terms is one that cannot hold, and solvers want a variable in it.
        body = self.expression(Expr(row.terms)) if row.terms else self._zero()
        limits = (body == row.low) if row.low == row.high else (_finite(row.low), body, _finite(row.high))
        self.model.component(name).add(limits)

    def _zero(self) -> Any:
        if self.model.component("zero") is None:
            self.model.zero = pyo.Var(bounds=(0, 0))
        return self.model.zero

    def expression(self, value: Value) -> Any:
        if not isinstance(value, Expr):
            return float(value)
        return LinearExpression(
            constant=float(value.constant),
            linear_coefs=[float(weight) for weight in value.terms.values()],
            linear_vars=[self.variables[index] for index in value.terms],
        )

    def current(self, clone: Any = None) -> Solution:
        """The values in the model or its clone. A variable that no solver saw stands as near 0 as it may."""
        held = self.variables if clone is None else [_find(clone, each) for each in self.linear.variables]
        values = [
            min(max(0.0, variable.low), variable.high) if each.value is None else each.value
            for each, variable in zip(held, self.linear.variables, strict=True)
        ]
        solution = Solution(values)
        solution.objective = solution(self.linear.objective)
        return solution

    def solved(self, clone: Any) -> Solution:
        """The values in a model that a user hands back."""
        if all(variable.value is None for variable in clone.component_data_objects(pyo.Var)):
            raise InputError("the model holds no solution. Solve it first, and load the solution.", "model")
        return self.current(clone)

    def solve(self, name: str, run: Run, effort: Effort) -> Solution:
        """Maximise the linear model's objective, as it now stands, with the solver of this name."""
        self.model.objective.set_value(self.expression(self.linear.objective))
        solver = find_solver(name)
        options: dict[str, Any] = {}
        for stem, (time_limit, gap) in _OPTION_NAMES.items():
            if stem in name.lower():
                seconds = run.remaining * 0.95
                options = {time_limit: math.ceil(seconds) if stem in ("glpk", "xpress") else seconds, gap: effort.gap}
        if "highs" in name.lower():
            options |= {"mip_feasibility_tolerance": 1e-7, "random_seed": run.options.seed % 2**31}
        answers = []

        def search() -> None:
            answers.append(solver.solve(self.model, load_solutions=False, tee=run.options.verbose, options=options))

        def halt() -> None:
            """Pyomo holds the process's output while it solves, and has no way to interrupt. HiGHS itself has."""
            if "highs" in name.lower() and (highs := getattr(solver, "_solver_model", None)) is not None:
                highs.setOptionValue("time_limit", 0.0)

        attend(search, halt, SimpleQueue(), None, run)
        results = answers[0]
        ending, conditions = results.solver.termination_condition, pyo.TerminationCondition
        if ending in (conditions.infeasible, conditions.infeasibleOrUnbounded):
            return Solution(bound=-math.inf)
        solution = Solution()
        if len(results.solution) > 0:
            results.solver.status = pyo.SolverStatus.ok  # a time limit is no reason for Pyomo to warn
            self.model.solutions.load_from(results)
            solution = self.current()
        bound = results.problem.upper_bound
        if isinstance(bound, int | float) and math.isfinite(bound):
            solution.bound = max(bound, solution.objective)
        elif ending == conditions.optimal and solution.values is not None:
            solution.bound = solution.objective + effort.gap * abs(solution.objective)
        return solution


def pyomo_engine(name: str) -> Engine:
    """Solves linear models through Pyomo, with the solver of this name."""
    find_solver(name)
    return lambda model, run, effort, listen=None, options=None: PyomoModel(model, "plant", run).solve(
        name, run, effort
    )


def find_solver(name: str) -> Any:
    """A Pyomo solver that is installed. `scip` also finds the one in the PySCIPOpt wheel."""
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        for candidate in (name.lower(), f"{name.lower()}_direct"):
            if candidate in pyo.SolverFactory:
                solver = pyo.SolverFactory(candidate)
                if solver.available(exception_flag=False):
                    return solver
    finally:
        logger.setLevel(level)
    remedy = "Install the extra [scip]." if "scip" in name.lower() else 'Install it, or use "highs".'
    raise InputError(f'Pyomo finds no solver named "{name}". {remedy}', "solver")


def _find(model: Any, variable: Variable) -> Any:
    family = model.component(variable.family)
    return family[variable.key] if variable.key else family


def _finite(limit: float) -> float | None:
    return float(limit) if math.isfinite(limit) else None
