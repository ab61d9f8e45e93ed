"""One task of a schedule, as the methods hold it."""

from dataclasses import dataclass
from typing import NamedTuple

from dynsched.collocation.outcome import Outcome
from dynsched.problems.changeovers import Cleaning
from dynsched.problems.schedules import Recipe
from dynsched.problems.stages import Step
from dynsched.scheduling.sequential.core.steps import discharge


class ScheduledChangeover(NamedTuple):
    cleaning: Cleaning
    start: float

    @property
    def end(self) -> float:
        return self.start + self.cleaning.time


@dataclass(slots=True, eq=False)
class ScheduledTask:
    """One task. The batch starts to enter its unit at `enters`, and to leave it at `departs`."""

    step: Step
    outcome: Outcome[float]
    enters: float
    start: float
    end: float
    departs: float
    stored: bool = False  # it goes on through unlimited storage
    tank: str | None = None
    cleaned_from: float | None = None  # the start of a periodic cleaning, before the changeover
    changeover: ScheduledChangeover | None = None
    final_changeover: ScheduledChangeover | None = None  # to idle
    recipe: Recipe | None = None
    joint: "ScheduledTask | None" = None  # on the last task of a chain: the run of its joint step, which has no times

    @classmethod
    def of_joint_step(cls, step: Step, outcome: Outcome[float], recipe: Recipe | None = None) -> "ScheduledTask":
        return cls(step, outcome, 0.0, 0.0, 0.0, 0.0, recipe=recipe)

    @property
    def taken(self) -> float:
        return self.enters - self.step.setup

    @property
    def leaves(self) -> float:
        return self.departs + discharge(self.step)

    @property
    def place(self) -> float:
        """Sorts a unit's tasks. The middle of the stay tells them apart even when one takes no time."""
        return round(self.taken + self.leaves, 6)
