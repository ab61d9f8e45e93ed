"""What units share: crews and utilities, with their limits and prices over time."""

import math
import warnings
from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Annotated, Any, NamedTuple, Self

from pydantic import Field, TypeAdapter, ValidationInfo, ValidatorFunctionWrapHandler, WrapValidator

from dynsched.problems.base import NonNegative, Number, Table, clock_of, time_or_date, validated
from dynsched.problems.clocks import Clock
from dynsched.problems.dates import WrittenDate, read_date
from dynsched.problems.errors import InputError, InputWarning, spell
from dynsched.problems.key_docs import ShownAs
from dynsched.problems.patterns import Pattern
from dynsched.problems.step_functions import StepFunction
from dynsched.problems.step_times import StepTimes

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
    if _names_a_file(given):
        raise InputError("only a problem file can name a file of steps. Load one with ds.load, or give the steps.")
    if isinstance(given, Mapping):
        if not all(isinstance(key, str) for key in given):
            raise InputError("steps are a list of pairs. Write them as [[0, 3], [6, 1]].")
        return Pattern(**given)
    given = _as_plain(given)
    if not isinstance(given, list | tuple):
        return validated(_NUMBER, given)
    if not 0 < len(given) <= MAX_STEPS:
        raise InputError(f"there are {len(given)} steps. Give 1 to {MAX_STEPS}, such as [[0, 3], [6, 1]].")
    if not all(isinstance(each, list | tuple) and len(each) == 2 for each in given):
        raise InputError("each step is a pair of its first time and its value. Write them as [[0, 3], [6, 1]].")
    return validated(_PAIRS, given)


def _names_a_file(given: Any) -> bool:
    if isinstance(given, Mapping):
        return "file" in given
    return isinstance(given, str) and given.lower().endswith((".csv", ".xlsx"))


def _as_plain(given: Any) -> Any:
    """A pandas Series or a NumPy array as lists."""
    if hasattr(given, "columns"):
        raise InputError('this is a whole DataFrame. Give one column, with the times as its index: frame["price"].')
    if not (hasattr(given, "items") and hasattr(given, "index")):
        return given.tolist() if hasattr(given, "tolist") else given
    index = given.index.to_timestamp() if hasattr(given.index, "to_timestamp") else given.index
    if index.isna().any():
        raise InputError("this step has no time. Give it one, or drop it.", int(index.isna().argmax()))
    times = index.to_pydatetime() if hasattr(index, "to_pydatetime") else index
    return list(zip(times.tolist(), given.tolist(), strict=True))


OverTime = Annotated[
    float | Pairs | Pattern,
    WrapValidator(_as_steps, json_schema_input_type=float | str | list[tuple[float | str, float]] | Pattern),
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
                _times_of(steps, key, None, None)

    def _listed(self) -> Iterator[tuple[str, Pairs]]:
        return ((key, steps) for key in ("limit", "price") if isinstance(steps := getattr(self, key), list))

    def patterns(self) -> Iterator[tuple[str, Pattern]]:
        return ((key, steps) for key in ("limit", "price") if isinstance(steps := getattr(self, key), Pattern))

    def on_clock(self, clock: Clock | None, horizon: float | None = None) -> Self:
        """What was over before the start is dropped."""
        timed = {}
        for key, steps in self._listed():
            if any(isinstance(time, WrittenDate) for time, _ in steps):
                found = _times_of(steps, key, clock, horizon)
                for number, text in (*found.assumptions, *found.gaps(), *found.early_end()):
                    warnings.warn(f"a resource's {spell((key, number))}: {text}", InputWarning, stacklevel=2)
                pairs = [(max(time, 0.0), value) for time, (_, value) in zip(found.times, steps, strict=True)]
                timed[key] = pairs[found.first :]
        return self.replace(**timed) if timed else self


def _values(steps: float | Pairs | Pattern | None) -> list[float]:
    if isinstance(steps, Pattern):
        return [value for _, value in steps.changes]
    if isinstance(steps, list):
        return [value for _, value in steps]
    return [] if steps is None else [steps]


def _times_of(steps: Pairs, key: str, clock: Clock | None, horizon: float | None) -> StepTimes:
    moments: list[float | datetime] = []
    for number, (time, _) in enumerate(steps):
        try:
            moments.append(read_date(time.given, clock and clock.order) if isinstance(time, WrittenDate) else time)
        except InputError as error:
            raise error.under(key, number) from None
    try:
        return StepTimes.of(moments, clock, horizon)
    except InputError as error:
        raise error.under(key) from None


def _as_resource(given: Any, _: ValidatorFunctionWrapHandler, info: ValidationInfo) -> "float | Resource":
    if isinstance(given, list | tuple) or hasattr(given, "iloc") or _names_a_file(given):
        raise InputError("say what these steps are, as in { limit = [[0, 2], [4, 1]] } or { price = ... }.")
    if not isinstance(given, Resource | Mapping):
        amount: float = validated(_AMOUNT, given)
        return amount
    resource = given if isinstance(given, Resource) else Resource(**given)
    plant = info.data or {}
    # A start that is not there has its own error.
    return resource.on_clock(clock_of(plant), plant.get("horizon")) if "start" in plant else resource


LimitOrResource = Annotated[float | Resource, WrapValidator(_as_resource, json_schema_input_type=float | Resource)]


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
