"""A stage of a product's route, as it is written and as it runs on one unit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, SerializerFunctionWrapHandler, field_serializer

from dynsched.problems.base import Count, NonNegative, Number, RangeOrNumber, Table, bare_amount, one_of
from dynsched.problems.display import from_to
from dynsched.problems.errors import InputError, suggest
from dynsched.problems.flat import FlatProcess
from dynsched.problems.flattening import flatten_in_plant
from dynsched.problems.processes import Process
from dynsched.problems.variables import Parameter

Storage = Annotated[str, one_of("UIS", "NIS", "ZW")]
_TIMINGS = ("time", "curve", "process")


def _by_time(points: list[tuple[float, float]]) -> list[tuple[float, float]]:
    if not points:
        raise InputError("the curve has no points. Give [[time, cost], ...].")
    points = sorted(set(points))
    for (time, _), (next_time, _) in pairwise(points):
        if time == next_time:
            raise InputError(f"the curve has two costs at time {time:g}. Keep one.")
    return points


class Work(Table):
    """The keys that one alternative unit of a stage may give. They replace those of the stage."""

    time: RangeOrNumber | None = Field(
        default=None,
        description="The processing time, or a range within which it is chosen. Give one of `time`, `curve` and "
        "`process`.",
    )
    time_per_amount: NonNegative | None = Field(
        default=None, description="Adds this to the `time` for each unit of the batch's amount. By default 0."
    )
    curve: Annotated[list[tuple[NonNegative, Number]], AfterValidator(_by_time)] | None = Field(
        default=None,
        description="Points `[[time, cost], ...]`. Any time between the first and the last may be chosen, at the "
        "interpolated cost.",
    )
    process: str | None = Field(
        default=None,
        description="The name of the process that runs here. Its duration and controls are optimised with the "
        "schedule.",
    )
    parameters: dict[str, Parameter] | None = Field(
        default=None,
        description="Values that replace the parameters of the process. Those of the stage and of its unit are merged "
        "by name.",
    )
    setup: NonNegative | None = Field(
        default=None, description="How long the unit is prepared before the batch enters. By default 0."
    )
    transfer: NonNegative | None = Field(
        default=None,
        description="How long the move out of this stage takes. It occupies both of its ends. By default 0.",
    )
    load: NonNegative | None = Field(
        default=None, description="The time that the batch spends in the unit before processing. By default 0."
    )
    unload: NonNegative | None = Field(
        default=None, description="The time that the batch spends in the unit after processing. By default 0."
    )
    link: Annotated[str, one_of("consecutive", "parallel", "semicontinuous")] | None = Field(
        default=None,
        description='When the next stage takes the batch: after this one (`"consecutive"`, the default), as it enters '
        'this one (`"parallel"`), or as processing starts here (`"semicontinuous"`).',
    )
    storage: Storage | None = Field(
        default=None, description="The storage policy after this stage. By default that of the plant."
    )
    min_wait: NonNegative | None = Field(
        default=None,
        description="The least time from the end of processing until the batch enters the next unit, such as for "
        "curing or a laboratory's release. By default 0.",
    )
    max_wait: NonNegative | None = Field(
        default=None,
        description="The longest time from the end of processing until the batch enters the next unit. By default "
        "there is no limit.",
    )
    pausable: bool | None = Field(
        default=None,
        description="Whether processing may stop while the unit is closed, and go on afterwards. A process cannot. By "
        "default false.",
    )
    cost: Number | None = Field(default=None, description="The cost of this stage for each batch. By default 0.")
    cost_per_amount: Number | None = Field(
        default=None, description="The further cost of this stage for each unit of the batch's amount. By default 0."
    )
    impact: Number | None = Field(
        default=None, description="The environmental impact of this stage for each batch. By default 0."
    )
    uses: dict[str, NonNegative] | None = Field(
        default=None, description="How much of each resource is claimed during processing, such as `{ operators = 1 }`."
    )

    def model_post_init(self, context: Any, /) -> None:
        if len(timings := [key for key in _TIMINGS if getattr(self, key) is not None]) > 1:
            raise InputError(f"{' and '.join(timings)} both set the duration. Keep one.", timings[-1])

    def given(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in self.model_fields_set - {"unit"} if getattr(self, key) is not None}


def _as_alternatives(given: Any) -> Any:
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, Mapping | list | tuple) or not names or not all(isinstance(n, str) and n for n in names):
        raise InputError(f'found {given!r:.60}. Name a unit: "R1", ["R1", "R2"] or {{ R1 = 1.5, R2 = 2 }}.')
    if isinstance(names, Mapping):
        return names
    return {name: {} for name in names}


def alternatives_of(keys: Any) -> BeforeValidator:
    """For `unit`: a name, a list, or a table from each unit to its time or to these keys."""
    return BeforeValidator(_as_alternatives, json_schema_input_type=str | list[str] | dict[str, keys | RangeOrNumber])


def as_work(given: Any) -> Any:
    if isinstance(given, Mapping) and given and {str(key).lower() for key in given} <= {"min", "max"}:
        return {"time": given}
    if isinstance(given, Mapping | Table):
        return given
    return {"time": bare_amount(given)}


@dataclass(frozen=True, eq=False)
class Step:
    """A stage on one of its units, with every default and override applied.

    It lasts between `shortest` and `longest`, plus `time_per_amount` times the batch's amount.
    """

    unit: str
    shortest: float
    longest: float
    storage: str
    uses: Mapping[str, float]
    curve: list[tuple[float, float]] | None = None
    process: FlatProcess | None = None  # with this stage's parameters
    process_name: str | None = None
    setup: float = 0.0
    transfer: float = 0.0
    load: float = 0.0
    unload: float = 0.0
    link: str = "consecutive"
    min_wait: float = 0.0
    max_wait: float | None = None
    same_unit_as: int | None = None  # a stage's number, from 1
    pausable: bool = False
    cost: float = 0.0
    impact: float = 0.0
    time_per_amount: float = 0.0
    cost_per_amount: float = 0.0

    @property
    def follows_amount(self) -> bool:
        return bool(self.time_per_amount or self.cost_per_amount)

    def for_amount(self, amount: float) -> "Step":
        """As a batch of a known amount runs it."""
        if not self.follows_amount:
            return self
        time, cost = self.time_per_amount * amount, self.cost + self.cost_per_amount * amount
        times = {"shortest": self.shortest + time, "longest": self.longest + time}
        return replace(self, **times, cost=cost, time_per_amount=0.0, cost_per_amount=0.0)  # type: ignore[arg-type]

    def __str__(self) -> str:
        process = "" if self.process_name is None else f"{self.process_name}, "
        shown = ("setup", "load", "unload", "transfer", "min_wait", "same_unit_as")
        others = "".join(f", {key} {value:g}" for key in shown if (value := getattr(self, key)))
        per_amount = f" + {self.time_per_amount:g} per amount" if self.time_per_amount else ""
        return f"{self.unit} ({process}{from_to(self.shortest, self.longest)}{per_amount}{others})"


Route = list[dict[str, Step]]  # for each stage, its step on each of its units


class Stage(Work):
    """One step of a product's route, which runs on one unit or on any of several.

    Examples:
        >>> import dynsched as ds
        >>> drying = ds.Stage(unit="dryer", time=2, setup=0.5)
        >>> mixing = ds.Stage(unit={"M1": 3, "M2": 4.5}, max_wait=1)
        >>> list(mixing.unit)
        ['M1', 'M2']
    """

    unit: Annotated[dict[str, Annotated[Work, BeforeValidator(as_work)]], alternatives_of(Work)] = Field(
        description='Where the stage runs: a unit `"R1"`, alternatives `["R1", "R2"]`, their times '
        "`{ R1 = 3, R2 = 4 }`, or their own keys `{ R1 = { time = 3, cost = 5 } }`, which replace those of the stage."
    )
    same_unit_as: Count | None = Field(
        default=None, description="The number, from 1, of an earlier stage whose unit a batch must use here again."
    )

    @field_serializer("unit", mode="wrap")
    def _as_written(self, units: dict[str, Work], write: SerializerFunctionWrapHandler) -> Any:
        if any(work.given() for work in units.values()):
            return write(units)
        return list(units) if len(units) > 1 else next(iter(units))

    def _keys_on(self, unit: str) -> dict[str, Any]:
        inherited, own = self.given(), self.unit[unit].given()
        replaced: tuple[str, ...] = _TIMINGS if own.keys() & set(_TIMINGS) else ()
        if own.keys() & {"curve", "process"}:
            replaced += ("time_per_amount",)
        keys = {key: value for key, value in inherited.items() if key not in replaced} | own
        keys.pop("parameters", None)
        return keys

    def on(self, unit: str) -> Work:
        """The stage's keys, overridden by those of one of its units."""
        keys = self._keys_on(unit)
        keys.pop("same_unit_as", None)
        parameters = (self.parameters or {}) | (self.unit[unit].parameters or {}) if "process" in keys else None
        return Work(**keys, parameters=parameters or None)

    def process_on(self, unit: str) -> str | None:
        name: str | None = self._keys_on(unit).get("process")
        return name

    def step(self, unit: str, processes: Mapping[str, Process], storage: str) -> Step:
        """The stage as it runs on `unit`, in a plant with these processes and this default storage policy."""
        own = self.unit[unit].given()
        keys = {"storage": storage, "uses": {}, **self._keys_on(unit)}
        here = ("unit", unit)
        if "time_per_amount" in keys and (other := next((key for key in ("process", "curve") if key in keys), None)):
            raise InputError(f"the {other} sets the duration. Remove this, or give a time.", "time_per_amount")
        if "process" in keys:
            name = keys["process_name"] = keys["process"]
            if name not in processes:
                text = f'no process is named "{name}". {suggest(name, processes)}'
                raise InputError(text, *(here if "process" in own else ()), "process")
            if keys.get("pausable"):
                raise InputError("a process cannot pause. Remove pausable, or give a time.", "pausable")
            process = processes[name].with_parameters(self.parameters or {})
            try:
                process = process.with_parameters(own.get("parameters", {}))
            except InputError as error:
                raise error.under(*here) from None
            keys["process"] = flat = flatten_in_plant(process, name)
            shortest = flat.duration.low
            longest = flat.duration.high
        elif "parameters" in own or (self.parameters and not self._runs_a_process()):
            raise InputError("parameters belong to a process, and none runs here. Add process, or remove them.")
        elif "curve" in keys:
            shortest = keys["curve"][0][0]
            longest = keys["curve"][-1][0]
        elif "time" in keys:
            time = keys.pop("time")
            shortest, longest = time.low, time.high
        elif keys.get("time_per_amount"):
            shortest = longest = 0.0
        else:
            raise InputError(f'nothing says how long this stage takes on "{unit}". Give time, curve or process.')
        if keys.get("transfer") and keys.get("link", "consecutive") != "consecutive":
            text = f"a {keys['link']} link feeds the next unit while this one works. Use load and unload instead."
            raise InputError(text, "transfer")
        return Step(unit=unit, shortest=shortest, longest=longest, **keys)

    def _runs_a_process(self) -> bool:
        return any(work.process is not None for work in (self, *self.unit.values()))


def check_route_rules(route: Route) -> None:
    """The keys that concern more than one stage can all hold."""
    possible = [set(stage) for stage in route]  # a stage shares its set with those that are tied to it
    for number, stage in enumerate(route):
        for step in stage.values():
            if step.min_wait and (fault := _against_waiting(step, is_last=number + 1 == len(route))):
                raise InputError(fault, number, "min_wait")
        if (earlier := next(iter(stage.values())).same_unit_as) is None:
            continue
        if earlier > number:
            text = f"this is stage {number + 1}, so {earlier} is no earlier one. Count the stages from 1."
            raise InputError(text, number, "same_unit_as")
        units = possible[number] = possible[earlier - 1]
        if units.isdisjoint(stage):
            text = f"stage {earlier} runs on {' or '.join(sorted(units))}, and this one on {' or '.join(stage)}."
            raise InputError(f"{text} Give them a unit in common.", number, "same_unit_as")
        units.intersection_update(stage)


def _against_waiting(step: Step, is_last: bool) -> str | None:
    if is_last:
        return "no stage follows that could wait. Use unload to keep the unit taken, or add a stage for the release."
    if step.link != "consecutive":
        return f"a {step.link} link feeds the next unit while this one works. Remove one of the two keys."
    if step.storage == "ZW":
        return 'storage is ZW, which allows no wait. Give this stage storage = "NIS" or "UIS".'
    if step.max_wait is not None and step.min_wait > step.max_wait:
        return f"{step.min_wait:g} is more than max_wait, which is {step.max_wait:g}. Change one of them."
    return None
