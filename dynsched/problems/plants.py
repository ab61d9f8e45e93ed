"""What every kind of plant has: units with calendars, and changeovers between what they make."""

import math
import warnings
from abc import abstractmethod
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator

from dynsched.problems.base import Limits, Moment, NonNegative, Table, bare_amount, clock_of, time_after_start
from dynsched.problems.calendars import MAX_WEEKS, Period, Unit, off_shift
from dynsched.problems.changeovers import Changeover
from dynsched.problems.clocks import WEEK
from dynsched.problems.dates import seconds_in
from dynsched.problems.errors import InputError, InputWarning, Place, spell, suggest
from dynsched.problems.names import twins
from dynsched.problems.patterns import Pattern
from dynsched.problems.problem import Problem
from dynsched.problems.resources import CHANGING_LIMITS, MAX_STEPS, PEAK_CHARGES, TARIFFS, Pairs, Resource, Utility
from dynsched.problems.shifts import Shifts
from dynsched.problems.step_functions import StepFunction

MAX_BATCHES = 100_000


class Demand(Limits):
    """The least and the most of a product to supply."""

    min: NonNegative | None = Field(default=None, description="The least amount to supply. By default 0.")
    max: NonNegative | None = Field(
        default=None,
        description="The most that can be sold. What is made beyond it earns nothing. By default there is no limit.",
    )
    penalty: NonNegative | None = Field(
        default=None,
        description="The cost for each unit of amount short of `min`. It makes `min` soft under the objective "
        "`profit`; otherwise `min` is hard.",
    )

    @property
    def low(self) -> float:
        return self.min or 0.0


def _as_demand(given: Any) -> Any:
    if isinstance(given, Mapping | Demand):
        return given
    return {"min": bare_amount(given)}


DemandOrNumber = Annotated[Demand, BeforeValidator(_as_demand, json_schema_input_type=Demand | float)]


class Plant(Problem):
    """Dates among its keys become times as it is built."""

    has_periodic_cleaning: ClassVar[bool] = False

    shifts: Shifts | None = Field(
        default=None,
        description="The weekly working hours of every unit that has none of its own, such as "
        '`"Mon-Fri 06:00-22:00"`. They need a `start` and a horizon.',
    )
    units: dict[str, Unit] = Field(
        default={},
        description="When each unit is available, by name. A unit exists once some work names it, and is always open "
        "unless this or `shifts` says otherwise.",
    )
    changeovers: list[Changeover] = Field(
        default=[], description="The sequence-dependent changeovers. A pair that no entry lists is free."
    )

    @field_validator("horizon", check_fields=False)
    @classmethod
    def _horizon_as_a_time(cls, horizon: Moment | None, info: ValidationInfo) -> float | None:
        if horizon is None or "start" not in info.data:
            return horizon
        if (time := time_after_start(clock_of(info.data), horizon)) <= 0:
            raise InputError("0 is not positive. Give more than 0.")
        return time

    @field_validator("units", "orders", "deliveries", "resources", check_fields=False)
    @classmethod
    def _dates_as_times(cls, entries: dict[str, Table] | list[Table], info: ValidationInfo) -> Any:
        if "start" not in info.data:  # it has its own error
            return entries
        clock, timed = clock_of(info.data), {}
        pairs = entries.items() if isinstance(entries, dict) else enumerate(entries)
        for place, entry in pairs:
            try:
                timed[place] = entry.on_clock(clock) if isinstance(entry, Table) else entry
            except InputError as error:
                raise error.under(place) from None
        return timed if isinstance(entries, dict) else list(timed.values())

    if TYPE_CHECKING:  # a key of most kinds, and worked out by a plan

        @property
        def horizon(self) -> float | None: ...

    @abstractmethod
    def unit_names(self) -> list[str]:
        """The units that something runs on."""

    def shifts_of(self, unit: str) -> tuple[str, ...]:
        return tuple((unit in self.units and self.units[unit].shifts) or self.shifts or ())

    def calendars(self) -> dict[str, Unit]:
        """Every unit's availability, with the gaps between its shifts after its own closed periods."""
        calendars = {}
        always = Unit()
        gaps = dict[tuple[str, ...], list[Period]]()
        for name in self.unit_names():
            unit = calendars[name] = self.units.get(name, always)
            if shifts := self.shifts_of(name):
                assert self.clock is not None
                if shifts not in gaps:
                    gaps[shifts] = off_shift(shifts, self.clock, self.horizon or 0.0)
                calendars[name] = unit.model_copy(update={"closed": [*unit.closed, *gaps[shifts]], "shifts": None})
        return calendars

    def utilities(self) -> dict[str, Utility]:
        """Every resource's limit and price over time. They are worked out on each call, so keep them."""
        utilities = {}
        for name, given in getattr(self, "resources", {}).items():
            if isinstance(given, Resource):
                limit = self._over_time(math.inf if given.limit is None else given.limit)
                utilities[name] = Utility(limit, self._over_time(given.price or 0.0), given.peak_price, given.unit)
            else:
                utilities[name] = Utility(StepFunction.constant(given))
        return utilities

    def _over_time(self, steps: float | Pairs | Pattern) -> StepFunction:
        if isinstance(steps, Pattern):
            return StepFunction.of(steps.laid_out(self.clock, seconds_in(self.time_unit) or 1.0, self.horizon or 0.0))
        if isinstance(steps, list):
            return StepFunction.of(each for each in steps if each[0] < (self.horizon or math.inf))
        return StepFunction.constant(steps)

    def _resource_features(self, pays_bills: bool) -> set[str]:
        utilities = self.utilities().values()
        needed = {
            CHANGING_LIMITS: any(each.limit.changes for each in utilities),
            TARIFFS: pays_bills and any(each.has_price for each in utilities),
            PEAK_CHARGES: pays_bills and any(each.peak_price for each in utilities),
        }
        return {feature for feature, needs in needed.items() if needs}

    def _check_resources(self, drawn: Collection[str]) -> None:
        """`drawn` has those that some work uses."""
        for name, resource in getattr(self, "resources", {}).items():
            if not isinstance(resource, Resource):
                continue
            for key, pattern in resource.patterns():
                self._check_pattern(pattern, "resources", name, key)
            if name not in drawn:
                text = f"nothing draws on it. Add uses = {{ {name} = ... }} to the work that does, or remove it."
                warnings.warn(f"{spell(('resources', name))}: {text}", InputWarning, stacklevel=2)

    def _check_pattern(self, pattern: Pattern, *place: str) -> None:
        if (seconds := seconds_in(self.time_unit)) is None:
            text = f'days cannot be counted in "{self.time_unit}". Set time_unit to s, min, h, d or week.'
            raise InputError(text, *place)
        if pattern.weekly and self.start is None:
            raise InputError("a week needs the day and hour of time 0. Add start = 2027-03-01T06:00:00.", *place)
        if self.horizon is None:
            raise InputError("a pattern repeats for ever. Add a horizon, up to which to lay it out.", *place)
        if self.horizon * seconds / pattern.period * len(pattern.changes) > MAX_STEPS:
            raise InputError(f"the pattern has over {MAX_STEPS} steps up to the horizon. Shorten the horizon.", *place)

    def _check_units(self, *names_of: tuple[str, Collection[str]]) -> None:
        """`names_of` has the plant's other names, by what they name."""
        self._check_shifts()
        for name, unit in self.units.items():
            if unit.clean is not None and not self.has_periodic_cleaning:
                text = "only a sequential plant counts the batches between cleanings. Give closed periods instead."
                raise InputError(text, "units", name, "clean")
            if unit.clean is not None and unit.clean.model_fields_set == {"every"}:
                text = "the cleaning takes no time and costs nothing. Give its time."
                warnings.warn(f"{spell(('units', name, 'clean'))}: {text}", InputWarning, stacklevel=2)
        units = dict.fromkeys(self.unit_names())
        for place, name in self._mentions_of_units():
            if name not in units:
                remedy = suggest(name, units, "Give it work, or remove it.")
                warnings.warn(f'{spell(place)}: nothing runs on "{name}". {remedy}', InputWarning, stacklevel=2)
        for nouns, names in (("units", units), *names_of):
            if pair := twins(names):
                text = f'"{pair[0]}" and "{pair[1]}" differ only in letter case, and count as two {nouns}.'
                warnings.warn(f"{text} If they are one, spell them alike.", InputWarning, stacklevel=2)

    def _mentions_of_units(self) -> Iterator[tuple[Place, str]]:
        yield from ((("units", name), name) for name in self.units)
        for number, entry in enumerate(self.changeovers):
            yield from ((("changeovers", number, "unit"), name) for name in entry.unit or ())

    def _check_shifts(self) -> None:
        places: list[Place] = [("shifts",)] if self.shifts else []
        places += [("units", name, "shifts") for name, unit in self.units.items() if unit.shifts]
        if not places:
            return
        if self.clock is None:
            raise InputError("shifts need the day and hour of time 0. Add start = 2027-03-01T06:00:00.", *places[0])
        if self.horizon is None:
            raise InputError("shifts repeat for ever. Add a horizon, up to which to lay them out.", *places[0])
        if self.horizon * self.clock.seconds > MAX_WEEKS * WEEK:
            raise InputError(f"shifts are laid out for {MAX_WEEKS} weeks at most. Shorten the horizon.", *places[0])


def check_uses(names: Iterable[str], resources: Collection[str], *place: str | int) -> None:
    for name in names:
        if name not in resources:
            remedy = suggest(name, resources, "Give its limit or its price under [resources].")
            raise InputError(f'no resource is named "{name}". {remedy}', *place, "uses")
