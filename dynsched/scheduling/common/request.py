"""What a method is asked to solve, and the forms in which it answers."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, TypeVar

from dynsched.problems.errors import InputError
from dynsched.problems.flat import FlatProcess
from dynsched.problems.plants import Plant
from dynsched.problems.results import AnyProblem, ResultData, problem_from
from dynsched.problems.scales import TIME, Scale
from dynsched.problems.sequential import SequentialPlant
from dynsched.scheduling.common.incumbent import Incumbent
from dynsched.scheduling.common.working_units import scaled_plant, working_scale
from dynsched.solvers.run import Run

if TYPE_CHECKING:
    from dynsched.recipes.rests.rest import Rest

AnyKind = TypeVar("AnyKind")


@dataclass(frozen=True)
class Request:
    """A problem, and the earlier schedule whose work that has started by `now` stays."""

    problem: AnyProblem
    kept: ResultData | None = None
    now: float = 0.0
    memory: dict[Any, Any] = field(default_factory=dict)  # what one method leaves for the next, within a study
    failed_processes: tuple[FlatProcess, ...] = ()  # no recipe was found for these, so their steps are left out
    scale: Scale = field(default_factory=Scale)  # from the units of the problem as it was written to these
    reopens: bool = False  # the rest of each kept recipe that `is_open` is optimised anew
    rests: "Mapping[tuple[str, int], Rest]" = field(default_factory=dict)  # of those, by batch and stage
    notes: tuple[str, ...] = ()  # on how it came about, for the result's explanation
    _written: "Request | None" = None

    @classmethod
    def of(cls, problem: AnyProblem, kept: ResultData | None = None, now: float | None = None) -> "Request":
        if not isinstance(problem, AnyProblem):
            raise InputError(f"found {problem!r:.60}. Give a problem, as from load() or example().", "problem")
        problem = problem_from(problem.to_dict())  # its lists and tables may have been edited in place
        if (kept is None) != (now is None):
            raise InputError("replanning needs both the earlier result and the time from which to plan. Give both.")
        if kept is not None and not (kept.kind == problem.kind and problem.kind in ("sequential", "control")):
            text = "only a sequential plant or a control problem can be replanned, from its own kind of result."
            raise InputError(text, "keep")
        if kept is not None and kept.status not in ("optimal", "feasible"):
            raise InputError(f"the earlier result is {kept.status}, so it has no work to keep. Give another.", "keep")
        if now is not None and not 0 <= now < math.inf:
            raise InputError(f"{now} is no time to plan from. Give 0 or more.", "from")
        return cls(problem, kept, now or 0.0)

    def in_working_units(self, scale: Scale | None = None) -> "Request":
        """By default, those that suit its own problem."""
        scale = working_scale(self.problem) if scale is None else scale
        if not isinstance(self.problem, Plant) or not scale:
            return self
        kept = self.kept
        if kept is not None:
            kept = kept.model_copy(update=scale.tables({"problem": kept.problem, "batches": kept.batches}))
        problem = scaled_plant(self.problem, scale)
        now = scale.number(self.now, TIME)
        return replace(self, problem=problem, kept=kept, now=now, scale=scale, _written=self)

    @property
    def as_written(self) -> "Request":
        """For messages, which give the user's own numbers."""
        return self._written or self

    def problem_as(self, kind: type[AnyKind]) -> AnyKind:
        assert isinstance(self.problem, kind)
        return self.problem

    @property
    def plant(self) -> SequentialPlant:
        return self.problem_as(SequentialPlant)


MethodFunction = Callable[[Request, Incumbent, Run], None]
Export = tuple[Any, Callable[[Any, Incumbent], None]]  # a Pyomo model, and what offers its values as an answer
