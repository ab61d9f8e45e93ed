"""The table of methods, with what each can do. A method's module is imported when it is first used."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import NamedTuple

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


class Method(NamedTuple):
    kind: str
    function: str  # module and name, under dynsched.scheduling
    features: frozenset[str] = frozenset()


DYNAMICS, NAMED_SOLVER = "processes", "a solver named by the user"
_MILP, _DYNAMIC = frozenset({NAMED_SOLVER}), frozenset({DYNAMICS, NAMED_SOLVER})

# Every sequential method keeps every rule of the plant. Without a name, the first that has the features is taken.
METHODS = {
    "collocation": Method("control", "control.optimise_batch", _DYNAMIC),
    "auto": Method("sequential", "sequential.fixed_recipes.by_structure"),
    "cp": Method("sequential", "sequential.fixed_recipes.by_constraint_programming"),
    "general-precedence": Method("sequential", "sequential.precedence_milp.by_general_precedence", _MILP),
    "immediate-precedence": Method("sequential", "sequential.precedence_milp.by_immediate_precedence", _MILP),
    "decomposition": Method("sequential", "sequential.dynamics.decomposition.decompose", _DYNAMIC),
}


def _needs(problem: AnyProblem, options: Options) -> set[str]:
    dynamic = not isinstance(problem, SequentialPlant) or problem.has_dynamics
    return {feature for feature, needed in ((DYNAMICS, dynamic), (NAMED_SOLVER, options.solver)) if needed}


def find_method(name: str, problem: AnyProblem, options: Options) -> tuple[str, Search]:
    """The method of this name, provided that it can honour the whole problem."""
    try:
        name = choose(name, tuple(METHODS))
    except InputError as error:
        raise error.under("method") from None
    needs = _needs(problem, options)
    able = [each for each, method in METHODS.items() if method.kind == problem.kind and needs <= method.features]
    if name == "auto":
        name = able[0]
    if name not in able:
        method = METHODS[name]
        lacking = (
            f"a {problem.kind} problem" if method.kind != problem.kind else " or ".join(sorted(needs - method.features))
        )
        raise InputError(f'"{name}" cannot handle {lacking}. Use "{able[0]}".', "method")
    module, _, function = METHODS[name].function.rpartition(".")
    return name, getattr(import_module(f"dynsched.scheduling.{module}"), function)
