"""A task of a network plant: as it is written, as it runs on one unit, and as one batch of a schedule."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from dynsched.problems.base import NonNegative, Number, Positive, Range, RangeOrNumber, Table
from dynsched.problems.errors import InputError, ProcessError, suggest
from dynsched.problems.flat import FlatProcess
from dynsched.problems.flattening import flatten_in_plant
from dynsched.problems.processes import NAMED_TABLES, Process
from dynsched.problems.schedules import ChangeoverSpan, Recipe
from dynsched.problems.stages import alternatives_of, as_work
from dynsched.problems.variables import Decision, Parameter

SIZE = "size"  # a process's name for the size of its batch


def _adding_up(fractions: dict[str, float]) -> dict[str, float]:
    if abs((added := sum(fractions.values())) - 1) > 1e-5:
        text = f"the fractions add up to {added:.6g}, not 1. Correct them; list a loss as a material of its own."
        raise InputError(text)
    return fractions


Fractions = Annotated[dict[str, Positive], AfterValidator(_adding_up)]


class TaskWork(Table):
    """The keys that one unit of a task may give. They replace those of the task."""

    size: RangeOrNumber | None = Field(
        default=None,
        description="The batch size, or a range with a `max` within which it is chosen. The task or each of its units "
        "must give one.",
    )
    time: RangeOrNumber | None = Field(
        default=None,
        description="The duration of a batch, or a range within which it is chosen. Give either a time or a `process`.",
    )
    time_per_size: NonNegative | None = Field(
        default=None, description="The further duration for each unit of batch size. By default 0."
    )
    process: str | None = Field(
        default=None,
        description="The name of the process that runs here. Its expressions may use `size`, and it has no `amount`.",
    )
    parameters: dict[str, Parameter] | None = Field(
        default=None,
        description="Values that replace the parameters of the process. Those of the task and of its unit are merged "
        "by name.",
    )
    cost: Number | None = Field(
        default=None, description="The cost of each batch, beside that of its process. By default 0."
    )
    cost_per_size: Number | None = Field(
        default=None, description="The further cost for each unit of batch size. By default 0."
    )
    uses: dict[str, NonNegative] | None = Field(
        default=None, description="The load on each resource during processing, such as `{ steam = 4 }`."
    )
    uses_per_size: dict[str, NonNegative] | None = Field(
        default=None, description="The further load on each resource for each unit of batch size."
    )
    hold_in_unit: bool | None = Field(
        default=None, description="Whether a finished batch may wait in its unit. By default as in the plant."
    )

    def model_post_init(self, context: Any, /) -> None:
        if self.process is not None and (self.time is not None or self.time_per_size is not None):
            raise InputError("a time and a process both set the duration. Keep one.", "process")

    def given(self) -> dict[str, Any]:
        return {key: value for key in TaskWork.model_fields if (value := getattr(self, key)) is not None}


@dataclass(frozen=True, eq=False)
class Mode:
    """A task on one of its units, with every default and override applied.

    A batch lasts between `shortest` and `longest`, plus `time_per_size` times its size.
    """

    task: str
    unit: str
    inputs: Mapping[str, float]
    outputs: Mapping[str, float]
    smallest: float
    largest: float
    shortest: float
    longest: float
    uses: Mapping[str, float]
    uses_per_size: Mapping[str, float]
    hold_in_unit: bool
    time_per_size: float = 0.0
    cost: float = 0.0
    cost_per_size: float = 0.0
    process: FlatProcess | None = None  # with this task's parameters, and `size` as a decision
    written_process: Process | None = None  # with this task's parameters, and `size` still open
    process_name: str | None = None

    @property
    def key(self) -> tuple[str, str]:
        return self.task, self.unit

    def process_at(self, size: float) -> FlatProcess:
        written = self.written_process
        assert written is not None
        return flatten_in_plant(written.replace(parameters={**written.parameters, SIZE: size}), self.process_name or "")

    def __str__(self) -> str:
        return f"{self.task} on {self.unit}"


class NetworkTask(TaskWork):
    """A task, which turns fixed fractions of its inputs into fixed fractions of its outputs."""

    inputs: Fractions = Field(
        description="The fraction of the batch size that is taken of each material. The fractions add up to 1."
    )
    outputs: Fractions = Field(
        description="The fraction of the batch size that is made of each material. The fractions add up to 1."
    )
    unit: Annotated[dict[str, Annotated[TaskWork, BeforeValidator(as_work)]], alternatives_of(TaskWork)] = Field(
        description="Where the task runs: a unit, a list of alternatives, or a table from each unit to its time or "
        "its own keys, which replace those of the task."
    )

    def mode(self, name: str, unit: str, processes: Mapping[str, Process], holds: bool, may_wait: bool) -> Mode:
        """The task on `unit`. `holds` is the plant's default, and a zero-wait output makes `may_wait` false."""
        inherited, own = self.given(), self.unit[unit].given()
        if "process" in own:
            inherited.pop("time", None)
            inherited.pop("time_per_size", None)
        elif "time" in own:
            inherited.pop("process", None)
        keys = {"uses": {}, "uses_per_size": {}, "hold_in_unit": holds, **inherited, **own}
        keys["hold_in_unit"] &= may_wait
        keys.pop("parameters", None)
        size = keys.pop("size", Range())
        if not 0 < size.high < math.inf:
            raise InputError(f'nothing says how much "{unit}" can take. Give size = {{ max = ... }}, above 0.', "size")
        if "process" in keys:
            if "time_per_size" in keys:
                raise InputError("the process sets the duration. Remove this, or give a time.", "time_per_size")
            process_name = keys["process_name"] = keys["process"]
            written = keys["written_process"] = self._process(process_name, unit, processes)
            keys["process"] = _with_free_size(written, process_name, size)
            time = keys["process"].duration
        else:
            if "parameters" in own or (self.parameters and not any(w.process for w in (self, *self.unit.values()))):
                raise InputError("parameters belong to a process, and none runs here. Add process, or remove them.")
            if "time" not in keys and not keys.get("time_per_size"):
                raise InputError(f'nothing says how long this task takes on "{unit}". Give time or process.')
            time = keys.pop("time", Range(max=0))
            if time.low == 0 and not keys.get("time_per_size"):
                raise InputError(f'a batch on "{unit}" could take no time at all. Give a time above 0.', "time")
        return Mode(name, unit, self.inputs, self.outputs, size.low, size.high, time.low, time.high, **keys)

    def _process(self, name: str, unit: str, processes: Mapping[str, Process]) -> Process:
        own = self.unit[unit]
        if name not in processes:
            text = f'no process is named "{name}". {suggest(name, processes)}'
            raise InputError(text, *(("unit", unit) if own.process else ()), "process")
        if SIZE in {**(self.parameters or {}), **(own.parameters or {})}:
            raise InputError('"size" is the batch\'s size, and no parameter. Give it as the key size.', "parameters")
        process = processes[name].with_parameters(self.parameters or {})
        try:
            return process.with_parameters(own.parameters or {})
        except InputError as error:
            raise error.under("unit", unit) from None


def _with_free_size(process: Process, name: str, size: Range) -> FlatProcess:
    place = ("processes", name)
    if process.amount is not None:
        raise ProcessError(
            "in a network, a batch yields its size in the task's fractions. Remove this.", *place, "amount"
        )
    for table in NAMED_TABLES:
        if SIZE in getattr(process, table):
            raise ProcessError('in a network, "size" is the batch\'s size. Choose another name.', *place, table, SIZE)
    decisions = {**process.decisions, SIZE: Decision(min=size.low, max=size.high)}
    flat = flatten_in_plant(process.replace(decisions=decisions), name)
    if flat.previous:
        cause = f"a network's batches are mixed and split, so {flat.previous[0]} has no one value."
        raise ProcessError(f"{cause} Give a number, or use a sequential plant.", *place)
    return flat


class NetworkBatch(Table):
    """One batch of a task in the schedule of a network."""

    id: str = Field(default="", description="The name of the batch.")
    task: str = Field(description="The name of its task.")
    unit: str = Field(description="The unit on which it runs.")
    size: Number = Field(description="The batch size.")
    start: Number = Field(description="When it takes its inputs, and processing begins.")
    end: Number = Field(description="When processing is over.")
    leaves: Number = Field(description="When it gives up its outputs. That is `end`, unless it is held in its unit.")
    recipe: Recipe | None = Field(default=None, description="How the process is run, if the task has one.")
    changeover: ChangeoverSpan | None = Field(default=None, description="The changeover before this batch.")
    final_changeover: ChangeoverSpan | None = Field(
        default=None, description="The changeover to `idle`, after the last batch of the unit."
    )
