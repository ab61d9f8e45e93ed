"""The table of methods, with what each can do. A method's module is imported when it is first used."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any, NamedTuple

from dynsched.problems.base import choose
from dynsched.problems.errors import InputError
from dynsched.problems.results import AnyProblem, ResultData, problem_from
from dynsched.problems.sequential import SequentialPlant
from dynsched.scheduling.incumbent import Incumbent
from dynsched.solvers.run import Options, Run


@dataclass(frozen=True)
class Request:
    """A problem, and the earlier schedule whose work that has started by `now` stays."""

    problem: AnyProblem
    kept: ResultData | None = None
    now: float = 0.0

    @classmethod
    def of(cls, problem: AnyProblem, kept: ResultData | None = None, now: float | None = None) -> "Request":
        if not isinstance(problem, AnyProblem):
            raise InputError(f"found {problem!r:.60}. Give a problem, as from load() or example().", "problem")
        problem = problem_from(problem.to_dict())  # its lists and tables may have been edited in place
        if (kept is None) != (now is None):
            raise InputError("replanning needs both the earlier result and the time from which to plan. Give both.")
        if kept is not None and not (kept.kind == problem.kind == "sequential"):
            raise InputError("only a sequential plant can be replanned, from its own kind of result.", "keep")
        if kept is not None and kept.status not in ("optimal", "feasible"):
            raise InputError(f"the earlier result is {kept.status}, so it has no work to keep. Give another.", "keep")
        if now is not None and not 0 <= now < math.inf:
            raise InputError(f"{now} is no time to plan from. Give 0 or more.", "from")
        return cls(problem, kept, now or 0.0)

    @property
    def plant(self) -> SequentialPlant:
        assert isinstance(self.problem, SequentialPlant)
        return self.problem


Search = Callable[[Request, Incumbent, Run], None]
Export = tuple[Any, Callable[[Any, Incumbent], None]]  # a Pyomo model, and what offers its values as an answer


class Method(NamedTuple):
    kind: str
    function: str  # module and name, under dynsched.scheduling
    features: frozenset[str] = frozenset()
    exporter: str | None = None  # the function beside it that gives its Pyomo model


DYNAMICS, NAMED_SOLVER, PYOMO_MODEL = "processes", "a solver named by the user", "export to Pyomo"
_MILP, _DYNAMIC = frozenset({NAMED_SOLVER}), frozenset({DYNAMICS, NAMED_SOLVER})
_RECIPES = "sequential.variable_recipes.methods"

# Every sequential method keeps every rule of the plant. Without a name, the first that has the features is taken.
METHODS = {
    "collocation": Method("control", "control.optimise_batch", _DYNAMIC, "export_batch"),
    "auto": Method("sequential", "sequential.fixed_recipes.by_structure"),
    "cp": Method("sequential", "sequential.fixed_recipes.by_constraint_programming"),
    "general-precedence": Method(
        "sequential", "sequential.precedence_milp.by_general_precedence", _MILP, "export_general"
    ),
    "immediate-precedence": Method(
        "sequential", "sequential.precedence_milp.by_immediate_precedence", _MILP, "export_immediate"
    ),
    "decomposition": Method("sequential", "sequential.dynamics.decomposition.decompose", _DYNAMIC),
    "direct": Method("sequential", "sequential.direct.method.solve_directly", _DYNAMIC, "export_direct"),
    "nominal": Method("sequential", f"{_RECIPES}.by_nominal", _DYNAMIC),
    "linear": Method("sequential", f"{_RECIPES}.by_linear", _DYNAMIC),
    "quadratic": Method("sequential", f"{_RECIPES}.by_quadratic", _DYNAMIC),
    "piecewise": Method("sequential", f"{_RECIPES}.by_piecewise", _DYNAMIC),
    "polynomial": Method("sequential", f"{_RECIPES}.by_polynomial", _DYNAMIC),
    "iterative-regression": Method("sequential", f"{_RECIPES}.by_iterative_regression", _DYNAMIC),
    "iterative-envelope": Method("sequential", f"{_RECIPES}.by_iterative_envelope", _DYNAMIC),
}


def find_method(name: str, problem: AnyProblem, options: Options) -> tuple[str, Search]:
    """The method of this name, provided that it can honour the whole problem."""
    name = _able(name, problem, {NAMED_SOLVER} if options.solver else set())
    return name, _load(METHODS[name].function)


def find_exporter(name: str, problem: AnyProblem) -> tuple[str, Callable[[Request, Run], Export]]:
    name = _able(name, problem, {PYOMO_MODEL})
    return name, _load(f"{METHODS[name].function.rpartition('.')[0]}.{METHODS[name].exporter}")


def _able(name: str, problem: AnyProblem, needs: set[str]) -> str:
    try:
        name = choose(name, tuple(METHODS))
    except InputError as error:
        raise error.under("method") from None
    if not isinstance(problem, SequentialPlant) or problem.has_dynamics:
        needs = needs | {DYNAMICS}
    lacks = {
        each: needs - method.features - ({PYOMO_MODEL} if method.exporter else set())
        for each, method in METHODS.items()
        if method.kind == problem.kind
    }
    able = [each for each, lacking in lacks.items() if not lacking]
    if name != "auto" and name not in able:
        lacking = " or ".join(sorted(lacks[name])) if name in lacks else f"a {problem.kind} problem"
        raise InputError(f'"{name}" cannot handle {lacking}. Use "{able[0]}".', "method")
    return able[0] if name == "auto" else name


def _load(function: str) -> Any:
    module, _, name = function.rpartition(".")
    return getattr(import_module(f"dynsched.scheduling.{module}"), name)
