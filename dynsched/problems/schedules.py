"""What a method decides: recipes, and the batches' tasks in time."""

from itertools import pairwise
from typing import Annotated, Any

from dynsched.problems.base import Number, Table, Whole, one_of
from dynsched.problems.errors import InputError


class Profile(Table):
    """A control over time, counted from the task's start. In a linear profile a repeated time is a jump."""

    interpolation: Annotated[str, one_of("constant", "linear")] = "constant"
    times: list[Number]
    values: list[Number]

    def model_post_init(self, context: Any, /) -> None:
        if len(self.times) < 2 or any(later < time for time, later in pairwise(self.times)):
            raise InputError("give two or more times, in rising order.", "times")
        wanted = len(self.times) - (self.interpolation == "constant")
        if len(self.values) != wanted:
            text = f"a {self.interpolation} profile with {len(self.times)} times has {wanted} values. Give that many."
            raise InputError(text, "values")


class Collocated(Table):
    """The states that the optimiser saw at its collocation points, to hold against the replay."""

    times: list[Number]
    states: dict[str, list[Number]]

    def model_post_init(self, context: Any, /) -> None:
        for name, values in self.states.items():
            if len(values) != len(self.times):
                raise InputError(f"give one value for each of the {len(self.times)} times.", "states", name)


class Recipe(Table):
    """How one batch of a process is run."""

    duration: Number
    decisions: dict[str, Number] = {}
    controls: dict[str, Profile] = {}
    collocation: Collocated | None = None


class ChangeoverSpan(Table):
    method: str | None = None
    start: Number
    end: Number


class TankStay(Table):
    """A tank is taken from when the batch starts to enter it until the batch has left."""

    name: str
    enters: Number
    leaves: Number


class Task(Table):
    """One stage of one batch. Processing runs from `start` to `end`; the batch has left the unit at `leaves`."""

    unit: str
    start: Number
    end: Number
    leaves: Number
    recipe: Recipe | None = None
    changeover: ChangeoverSpan | None = None  # before this task
    final_changeover: ChangeoverSpan | None = None  # to idle, after the unit's last task
    tank: TankStay | None = None  # after this task
    pauses: list[tuple[Number, Number]] | None = None


class Batch(Table):
    id: str
    product: str
    order: Whole | None = None  # an index into the problem's orders, from 0
    amount: Number
    tasks: list[Task]
