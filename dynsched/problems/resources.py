"""What units share: crews and utilities, with their limits and prices over time."""

import math
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Annotated, Any, NamedTuple, Self

from pydantic import Field, TypeAdapter, ValidatorFunctionWrapHandler, WrapValidator

from dynsched.problems.base import NonNegative, Number, Table, time_on, time_or_date, validated
from dynsched.problems.dates import Clock, WrittenDate
from dynsched.problems.errors import InputError
from dynsched.problems.key_docs import ShownAs
from dynsched.problems.patterns import Pattern
from dynsched.problems.step_functions import StepFunction

MAX_STEPS = 100_000
# Features
CHANGING_LIMITS = "limits that change with time"
TARIFFS = "prices of resources"
PEAK_CHARGES = "charges on a resource's peak"
PROCESS_LOADS = "loads that follow a process"

_NUMBER = TypeAdapter[float](Number, config={"allow_inf_nan": False, "defer_build": True})
_AMOUNT = TypeAdapter[float](NonNegative, config={"allow_inf_nan": False, "defer_build": True})
_PAIRS = TypeAdapter[list[tuple[Any, float]]](
    list[tuple[Annotated[Number, WrapValidator(time_or_date)], Number]],
    config={"allow_inf_nan": False, "defer_build": True},
)
Pairs = list[tuple[float, float]]


def _as_steps(given: Any, _: ValidatorFunctionWrapHandler) -> Any:
    if isinstance(given, Pattern):
        return given
    if isinstance(given, Mapping) and "file" not in given:
        return Pattern(**given)
    if isinstance(given, Mapping) or (isinstance(given, str) and given.lower().endswith((".csv", ".xlsx"))):
        raise InputError("only a problem file can name a file of steps. Load one with ds.load, or give the steps.")
    if hasattr(given, "items") and hasattr(given, "index"):  # a pandas Series
        given = list(given.items())
    if not isinstance(given, list | tuple):
        return validated(_NUMBER, given)
    if not 0 < len(given) <= MAX_STEPS:
        raise InputError(f"there are {len(given)} steps. Give 1 to {MAX_STEPS}, such as [[0, 3], [6, 1]].")
    if not all(isinstance(each, list | tuple) and len(each) == 2 for each in given):
        raise InputError("each step is a pair of its first time and its value. Write them as [[0, 3], [6, 1]].")
    return validated(_PAIRS, given)


OverTime = Annotated[
    float | Pairs | Pattern,
    WrapValidator(_as_steps, json_schema_input_type=float | str | list[tuple[float | str, float]] | Pattern | dict),
    ShownAs("number, steps, file or pattern"),
]


class Resource(Table):
    """A crew or a utility whose limit changes with time, or that has a price.

    Examples:
        >>> import dynsched as ds
        >>> crew = ds.Resource(limit=[[0, 2], [4, 1], [12, 2]])
        >>> power = ds.Resource(price={"daily": [["06:00", 90], ["22:00", 40]]}, peak_price=40)
        >>> crew.limit
        [(0.0, 2.0), (4.0, 1.0), (12.0, 2.0)]
    """

    limit: OverTime | None = Field(
        default=None,
        description="The most that all loads may add up to at any instant: a number, steps as "
        '`[[from this time or date, value], ...]`, a file of steps such as `"crew.csv"`, or a `daily` or `weekly` '
        "pattern. By default there is no limit.",
    )
    price: OverTime | None = Field(
        default=None,
        description="The cost of a load of 1 for one unit of time, in any of the forms of `limit`. It may be negative. "
        "By default 0.",
    )
    peak_price: NonNegative = Field(
        default=0.0, description="The charge for each unit of the highest summed load at any instant. It is paid once."
    )
    unit: str | None = Field(default=None, description='The unit of the load, such as `"kW"`, for tables and charts.')

    def model_post_init(self, context: Any, /) -> None:
        if (lowest := min(_values(self.limit), default=0.0)) < 0:
            raise InputError(f"{lowest:g} is negative. Give 0 or more.", "limit")
        for key, steps in self._listed():
            if not any(isinstance(time, WrittenDate) for time, _ in steps):
                _check_times([time for time, _ in steps], key, None)

    def _listed(self) -> Iterator[tuple[str, Pairs]]:
        return ((key, steps) for key in ("limit", "price") if isinstance(steps := getattr(self, key), list))

    def patterns(self) -> Iterator[tuple[str, Pattern]]:
        return ((key, steps) for key in ("limit", "price") if isinstance(steps := getattr(self, key), Pattern))

    def on_clock(self, clock: Clock | None) -> Self:
        """What was over before the start is dropped."""
        timed = {}
        for key, steps in self._listed():
            if any(isinstance(time, WrittenDate) for time, _ in steps):
                times = [time_on(clock, time, key, number) for number, (time, _) in enumerate(steps)]
                _check_times(times, key, clock)
                first = sum(time <= 0 for time in times) - 1
                timed[key] = [(max(time, 0.0), value) for time, (_, value) in zip(times, steps, strict=True)][first:]
        return self.replace(**timed) if timed else self


def _values(steps: float | Pairs | Pattern | None) -> list[float]:
    if isinstance(steps, Pattern):
        return [value for _, value in steps.changes]
    if isinstance(steps, list):
        return [value for _, value in steps]
    return [] if steps is None else [steps]


def _check_times(times: list[float], key: str, clock: Clock | None) -> None:
    def shown(time: float) -> str:
        return f"{time:g}" if clock is None else clock.show(time)

    for number, (before, time) in enumerate(pairwise(times), 1):
        if time <= before:
            cause = f"{shown(time)} does not come after the {shown(before)} before it."
            raise InputError(f"{cause} Sort the steps by time, and give each time once.", key, number)
    if times[0] > 0:
        raise InputError(f"the first step begins at {shown(times[0])}. Add one that holds from {shown(0)}.", key, 0)


def _as_resource(given: Any) -> "float | Resource":
    if isinstance(given, Resource):
        return given
    if isinstance(given, Mapping):
        return Resource(**given)
    if isinstance(given, list | tuple):
        raise InputError("say what these steps are, as in { limit = [[0, 2], [4, 1]] } or { price = ... }.")
    amount: float = validated(_AMOUNT, given)
    return amount


LimitOrResource = Annotated[
    float | Resource, WrapValidator(lambda given, _: _as_resource(given), json_schema_input_type=float | Resource)
]


class Utility(NamedTuple):
    """A resource with its patterns laid out and its defaults applied. Without a limit, that is infinite."""

    limit: StepFunction
    price: StepFunction = StepFunction.constant(0.0)
    peak_price: float = 0.0
    unit: str | None = None

    @property
    def is_limited(self) -> bool:
        return math.isfinite(self.limit.values[0])

    @property
    def has_price(self) -> bool:
        return any(self.price.values)


class Consumption(Table):
    """What a schedule draws of one resource, as the verifier recomputed it."""

    total: Number = Field(description="The integral of the summed load over time.")
    peak: Number = Field(description="The highest summed load at any instant.")
    bill: Number = Field(description="The integral of price times load, plus the charge on the peak.")
