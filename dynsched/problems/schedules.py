"""What a method decides: recipes, and the batches' tasks in time."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Any

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer

from dynsched.problems.base import NonNegative, Number, Table, Whole, one_of
from dynsched.problems.errors import InputError
from dynsched.problems.expressions import Condition
from dynsched.problems.flat import SAME_TIME


class Profile(Table):
    """A control over time, which is counted from the start of processing."""

    interpolation: Annotated[str, one_of("constant", "linear")] = Field(
        default="constant",
        description='With `"constant"` each value holds until the next time. With `"linear"` the control moves evenly '
        "from each value to the next.",
    )
    times: list[Number] = Field(
        description="The rising times, from 0 to the duration. In a linear profile, a time that is given twice is a "
        "jump."
    )
    values: list[Number] = Field(
        description="One value for each interval of a constant profile, or for each time of a linear one."
    )

    def model_post_init(self, context: Any, /) -> None:
        if len(self.times) < 2 or any(later < time for time, later in pairwise(self.times)):
            raise InputError("give two or more times, in rising order.", "times")
        wanted = len(self.times) - 1 if self.interpolation == "constant" else len(self.times)
        if len(self.values) != wanted:
            text = f"a {self.interpolation} profile with {len(self.times)} times has {wanted} values. Give that many."
            raise InputError(text, "values")


class Collocated(Table):
    """The states that the optimiser computed at its collocation points."""

    times: list[Number] = Field(description="The times of the collocation points, counted from the start of the batch.")
    states: dict[str, list[Number]] = Field(description="The values of each state at those times, by name.")

    def model_post_init(self, context: Any, /) -> None:
        for name, values in self.states.items():
            if len(values) != len(self.times):
                raise InputError(f"give one value for each of the {len(self.times)} times.", "states", name)


class PhaseSpan(Table):
    """A phase in a recipe. Its times are counted from the start of processing."""

    name: str = Field(description="The name of the phase.")
    start: Number = Field(description="When the phase begins.")
    end: Number = Field(description="When the phase is over.")


class Measurement(Table):
    """States that were measured in a running batch. The replay goes on from them."""

    time: NonNegative = Field(description="When they were measured, counted from the start of processing.")
    states: dict[str, Number] = Field(description="The measured values, by name.")


class Allowance(Table):
    """By how much a running batch passes a limit that no recipe could keep any more. The verifier warns of it."""

    condition: str = Field(description="The condition, or the `min` or `max` of a state, as messages give it.")
    kind: Annotated[str, one_of("path", "final")] = Field(description="Whether it holds throughout, or at an end.")
    excess: NonNegative = Field(description="How far it may be passed, in its own units.")
    until: Number | None = Field(default=None, description="The time from which a path condition holds again.")


class Past(Table):
    """What had happened in a batch when it was replanned."""

    until: NonNegative = Field(
        description="How long the batch had run. Its controls up to here are those that were applied, and its limits "
        "hold from here on."
    )
    measurements: list[Measurement] = Field(default=[], description="What had been measured, in the order of time.")
    allowances: list[Allowance] = Field(default=[], description="The limits that could no longer be kept.")
    progress: NonNegative = Field(
        default=0.0,
        description="The share of the running phase that was over, by the earlier plan. The `moves` that were left "
        "are spread over the rest of that phase.",
    )

    def model_post_init(self, context: Any, /) -> None:
        times = [*(each.time for each in self.measurements), self.until]
        if any(later < time for time, later in pairwise(times)):
            raise InputError("give them in the order of time, and none after `until`.", "measurements")
        if self.progress >= 1:
            raise InputError(f"{self.progress:g} leaves nothing of the phase. Give less than 1.", "progress")

    def moves_left(self, moves: Sequence[float]) -> tuple[float, ...]:
        """From shares of the running phase to shares of its rest. The move that was under way is the first."""
        shares = ((each - self.progress) / (1 - self.progress) for each in moves[:-1])
        return 0.0, *(each for each in shares if each > SAME_TIME), 1.0

    def allowance_for(self, condition: Condition, kind: str) -> Allowance | None:
        """The copies of a condition in all scenarios share one."""
        text = condition.text + condition.where
        return next((each for each in self.allowances if (each.condition, each.kind) == (text, kind)), None)


class Recipe(Table):
    """How one batch of a process is run."""

    duration: Number = Field(description="How long the process runs.")
    decisions: dict[str, Number] = Field(default={}, description="The value of each decision, by name.")
    controls: dict[str, Profile] = Field(default={}, description="The profile of each control, by name.")
    phases: list[PhaseSpan] = Field(default=[], description="When each phase runs, if the process has phases.")
    previous: dict[str, Number] = Field(
        default={},
        description="What the process takes from the one before it in the route, by name. The verifier compares it "
        "with its replay of that process.",
    )
    collocation: Collocated | None = Field(
        default=None,
        description="The states as the optimiser computed them. The verifier compares them with its replay.",
    )
    past: Past | None = Field(
        default=None, description="What had happened, if the batch was replanned after its start."
    )

    @property
    def is_open(self) -> bool:
        """Whether it was replanned, and some of it was still to come then."""
        return self.past is not None and self.past.until < self.duration

    @model_serializer(mode="wrap")
    def _without_unused_keys(self, write: SerializerFunctionWrapHandler) -> Any:
        return {key: value for key, value in write(self).items() if value or key not in ("phases", "previous", "past")}


class ChangeoverSpan(Table):
    """A changeover in a schedule."""

    method: str | None = Field(default=None, description="The cleaning method, if it has a name.")
    start: Number = Field(description="When the changeover begins.")
    end: Number = Field(description="When the changeover is over.")


class CleaningSpan(Table):
    """A periodic cleaning in a schedule."""

    start: Number = Field(description="When the cleaning begins.")
    end: Number = Field(description="When the cleaning is over.")


class TankStay(Table):
    """The stay of a batch in a tank."""

    name: str = Field(description="The name of the tank.")
    enters: Number = Field(description="When the batch starts to enter the tank.")
    leaves: Number = Field(description="When the batch has left the tank.")


class Task(Table):
    """One stage of one batch in a schedule."""

    unit: str = Field(description="The unit on which the task runs.")
    start: Number = Field(description="When processing begins.")
    end: Number = Field(description="When processing is over.")
    leaves: Number = Field(description="When the batch has left the unit.")
    recipe: Recipe | None = Field(default=None, description="How the process is run, if the stage has one.")
    periodic_cleaning: CleaningSpan | None = Field(
        default=None, description="The cleaning of a unit with `clean`, before this task and its changeover."
    )
    changeover: ChangeoverSpan | None = Field(
        default=None,
        description="The changeover before this task. If it is left out and has only one method, it starts as soon as "
        "the unit is free.",
    )
    final_changeover: ChangeoverSpan | None = Field(
        default=None, description="The changeover to `idle`, after the last task of the unit."
    )
    tank: TankStay | None = Field(default=None, description="The stay in a tank after this task.")
    pauses: list[tuple[Number, Number]] | None = Field(
        default=None, description="The closed periods that processing spans, each as `[from, until]`."
    )


class Batch(Table):
    """One batch in the schedule of a sequential plant."""

    id: str = Field(description='The name of the batch, such as `"resin-2"`.')
    product: str = Field(description="The name of its product.")
    order: Whole | None = Field(
        default=None, description="The customer's order that it serves, as an index from 0 into the problem's `orders`."
    )
    amount: Number = Field(description="What the batch yields.")
    tasks: list[Task] = Field(description="One task for each stage of its route.")

    @property
    def has_past(self) -> bool:
        """Whether it was replanned after one of its processes had begun."""
        return any(task.recipe and task.recipe.past for task in self.tasks)
