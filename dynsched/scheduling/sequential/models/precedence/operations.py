"""What the rules of the model are stated about: the candidate batches and their operations."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Literal

from dynsched.collocation.outcome import Outcome
from dynsched.problems.stages import Step
from dynsched.recipes.recipe_models import RecipeModel
from dynsched.scheduling.sequential.core.groups import BatchGroup
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.schedule import Schedule, ScheduledBatch
from dynsched.scheduling.sequential.core.tasks import ScheduledTask
from dynsched.solvers.milp.model import Expr, Key, LinearModel, Span, Truth, Value
from dynsched.solvers.run import Run

# How a unit's tasks are kept apart. `timing` takes every decision from a schedule, and leaves a linear programme.
SequencingStyle = Literal["cp", "general-precedence", "immediate-precedence", "timing"]


@dataclass(frozen=True)
class Scope:
    """How much of an earlier schedule stays. Tasks that are not free keep their units, and their sequence on them."""

    start: Schedule = field(default_factory=list)
    free: Collection[ScheduledTask] | None = None  # None frees every task
    spare: int | None = None  # the most batches that a group may gain
    reach: int | None = None  # a task may directly follow only those within this many places of it in the schedule
    counts: Mapping[BatchGroup, int] | None = None  # settles how many batches each group has
    # Replaces the instance's recipe model, where it gives one.
    recipe_models: "Callable[[Operation, Step], RecipeModel | None] | None" = None
    lean: float = 1e-6  # under `timing`, a time at a change of price counts as this much later
    orders_events: bool = False  # the caller keeps the limits on the profiled resources, and adds their bills


@dataclass(eq=False)
class Candidate:
    """A batch that may be made."""

    id: str
    group: BatchGroup
    made: Truth
    was: ScheduledBatch | None  # in the earlier schedule
    twin: "Candidate | None" = None  # an identical batch that may be taken to go first
    operations: "list[Operation]" = field(default_factory=list)

    @property
    def anchored(self) -> bool:
        return all(operation.anchored for operation in self.operations)


@dataclass(eq=False)
class Operation:
    """One stage of a candidate. The times are those of `ScheduledTask`."""

    batch: Candidate
    stage: int
    was: ScheduledTask | None  # in the earlier schedule
    anchored: bool  # it keeps that unit, and its sequence among the anchored operations
    pinned: ScheduledTask | None  # the batch entered this unit before the replanning instant
    runs_on: dict[Step, Truth] = field(default_factory=dict)
    outcomes: dict[Step, Outcome[Value]] = field(default_factory=dict)
    stays: dict[Step, Span] = field(default_factory=dict)  # from taking the unit to leaving it
    stored: Truth = False
    tanks: dict[str, Truth] = field(default_factory=dict)
    enters: Expr = field(init=False)
    start: Expr = field(init=False)
    end: Expr = field(init=False)
    departs: Expr = field(init=False)
    leaves: Expr = field(init=False)

    @property
    def key(self) -> Key:
        return self.batch.id, self.stage + 1

    @property
    def following(self) -> "Operation":
        return self.batch.operations[self.stage + 1]


@dataclass(eq=False)
class Assignment:
    """An operation on one of its units."""

    operation: Operation
    step: Step

    def __post_init__(self) -> None:
        self.stay = self.operation.stays[self.step]
        self.product = self.operation.batch.group.product
        self.key = self.operation.key
        self.claimed_from = self.stay.start  # a changeover may bring this forward


@dataclass
class ResourceClaim:
    """A use of a resource, with its times in the earlier schedule."""

    span: Span
    was: tuple[float, float] | None
    pauses: Mapping[tuple[float, float], Truth] = field(default_factory=dict)  # whether it spans each closed period
    is_anchored: bool = False


class Builder:
    """The model under construction, and what its rules hand to each other."""

    def __init__(self, instance: Instance, style: SequencingStyle, scope: Scope, run: Run) -> None:
        self.instance = instance
        self.style = style
        self.scope = scope
        self.run = run
        self.model = LinearModel()
        self.makespan = self.model.variable("makespan", (), "time", 0, instance.horizon)
        self.claims: dict[str, list[ResourceClaim]] = defaultdict(list)
        self.batches: list[Candidate] = []
        self._add_candidates()
        self.operations = [operation for batch in self.batches for operation in batch.operations]

    @property
    def is_timing(self) -> bool:
        return self.style == "timing"

    def decide(self, family: str, key: Key, was: bool | None) -> Truth:
        """A decision that is open, or under `timing`, as the schedule has it."""
        if self.is_timing:
            return bool(was)
        return self.model.binary(family, key, was)

    def lasting_claims(self, resource: str) -> list[ResourceClaim]:
        return [claim for claim in self.claims[resource] if claim.span.need > 0 and claim.span.happens is not False]

    def recipe_model(self, operation: Operation, step: Step) -> RecipeModel:
        replaced = self.scope.recipe_models and self.scope.recipe_models(operation, step)
        return replaced or self.instance.recipe_model(operation.batch.group, step)

    def _add_candidates(self) -> None:
        scheduled: dict[BatchGroup, list[ScheduledBatch]] = defaultdict(list)
        for batch in self.scope.start:
            scheduled[batch.group].append(batch)
        numbers: dict[str, int] = defaultdict(int)
        taken = {group.batch_id for group in self.instance.groups}
        for group in self.instance.groups:
            held = [batch for batch in scheduled[group] if not all(map(self._is_free, batch.tasks))]
            loose = [batch for batch in scheduled[group] if all(map(self._is_free, batch.tasks))]
            fewest, count = self._batch_range(group, len(scheduled[group]))
            twin = None
            for number, was in enumerate([*held, *loose, *[None] * count][:count]):
                name = group.batch_id
                while name is None or (group.batch_id is None and name in taken):
                    numbers[group.product] += 1
                    name = f"{group.product}-{numbers[group.product]}"
                certain = number < max(len(held), fewest)
                hint = was is not None if self.scope.start else None
                made = certain or self.model.binary("makes_batch", (name,), hint)
                candidate = Candidate(name, group, made, was, twin)
                for stage in range(len(group.route)):
                    candidate.operations.append(self._operation(candidate, stage))
                self.batches.append(candidate)
                twin = candidate if number >= len(held) else None

    def _batch_range(self, group: BatchGroup, scheduled: int) -> tuple[int, int]:
        """The fewest and the most batches in this model, of a group that has so many in the earlier schedule."""
        if self.scope.counts is not None:
            return self.scope.counts[group], self.scope.counts[group]
        if self.is_timing:
            return group.fewest, min(group.most, scheduled)
        spare = group.most if self.scope.spare is None else self.scope.spare
        return group.fewest, min(group.most, max(scheduled + spare, group.fewest))

    def _is_free(self, task: ScheduledTask) -> bool:
        return not self.is_timing and (self.scope.free is None or task in self.scope.free)

    def _operation(self, batch: Candidate, stage: int) -> Operation:
        pinned = self.instance.pinned(batch.group, stage)
        was = batch.was.tasks[stage] if batch.was else pinned
        anchored = was is not None and (pinned is not None or not self._is_free(was))
        return Operation(batch, stage, was, anchored, pinned)

    def assignments(self) -> dict[str, list[Assignment]]:
        by_unit: dict[str, list[Assignment]] = {unit: [] for unit in self.instance.units}
        for operation in self.operations:
            for step in operation.runs_on:
                by_unit[step.unit].append(Assignment(operation, step))
        return by_unit
