"""The base of every table in a file, and the kinds of value that they share."""

import math
from collections.abc import Mapping
from functools import cache
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    TypeAdapter,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_serializer,
    model_validator,
)
from pydantic_core import ErrorDetails

from dynsched.problems.clocks import Clock
from dynsched.problems.dates import WrittenDate, looks_like_date, seconds_in
from dynsched.problems.errors import Fault, InputError, suggest
from dynsched.problems.key_docs import DocumentedTable, ShownAs, summary_of
from dynsched.problems.time_zones import zone_named

_EXPECTED = {
    "float": "a number, such as 1.5",
    "int": "a whole number, such as 3",
    "bool": "true or false",
    "string": "text in quotes",
    "list": "a list, such as [a, b]",
    "tuple": "a list, such as [a, b]",
    "dict": "a table, such as { key = value }",
    "model": "a table, such as { key = value }",
}


def _describe(schema: dict[str, Any], table: type[BaseModel]) -> None:
    schema["description"] = summary_of(table)


class Table(BaseModel, metaclass=DocumentedTable):
    """Validated data that does not change. Keys are matched whatever their letter case."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True, json_schema_extra=_describe
    )
    PUBLIC_METHODS: ClassVar[tuple[str, ...]] = ("replace",)  # those that `help()` shows

    def __init__(self, /, **keys: Any) -> None:
        try:
            super().__init__(**keys)
        except ValidationError as error:
            raise InputError.of([fault for each in error.errors() for fault in _faults(each)]) from None

    @model_validator(mode="before")
    @classmethod
    def _match_keys(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        known = _keys_of(cls)
        matched: dict[str, Any] = {}
        for key, value in given.items():
            name = str(key).strip().lower()
            if name not in known:
                raise InputError(f"unknown key. {suggest(name, known)}", str(key))
            if name in matched:
                raise InputError("this key is given twice, in different letter case. Keep one.", str(key))
            matched[name] = value
        return matched

    def replace(self, **changes: Any) -> Self:
        """Make a validated copy with some keys changed. The table itself never changes.

        Args:
            **changes: The new values, by key. Each replaces the whole of the old value.

        Returns:
            The copy, of the same class.

        Raises:
            InputError: If a key is unknown, or the copy is not valid.

        Examples:
            >>> import dynsched as ds
            >>> ds.example("swap").replace(storage="UIS").storage
            'UIS'
        """
        return type(self)(**{**{key: getattr(self, key) for key in self.model_fields_set}, **changes})

    def on_clock(self, clock: Clock | None) -> Self:
        """The table with its dates turned into times."""
        dates = {key: value for key, value in self if isinstance(value, WrittenDate)}
        if dates:
            return self.replace(**{key: time_after_start(clock, at, key) for key, at in dates.items()})
        return self


@cache
def _keys_of(table: type[Table]) -> tuple[str, ...]:
    return tuple(table.model_fields)


def _faults(detail: ErrorDetails) -> list[Fault]:
    """One of pydantic's findings in the user's words."""
    place, kind = detail["loc"], detail["type"]
    cause = detail.get("ctx", {}).get("error")
    if isinstance(cause, InputError):
        return cause.under(*place).faults
    found = repr(detail["input"])
    found = found if len(found) <= 60 else found[:57] + "..."
    if kind == "missing":
        text = "this is required. Add it."
    elif kind == "finite_number":
        text = f"{found} is not a finite number. Give an ordinary number."
    elif kind == "less_than_equal":
        text = f"{found} is over the limit. Give {detail['ctx']['le']} or less."
    elif expected := _EXPECTED.get(kind.split("_")[0]):
        text = f"found {found}. Give {expected}."
    else:
        text = f"found {found}. {detail['msg']}."
    return [Fault(place, text)]


def validated(kind: TypeAdapter[Any], given: Any) -> Any:
    """One of the forms that a key takes. A union would report the faults of all its forms."""
    try:
        return kind.validate_python(given)
    except ValidationError as error:
        raise InputError.of([fault for each in error.errors() for fault in _faults(each)]) from None


def _not_a_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise InputError(f"found {str(value).lower()}. Give a number.")
    return value


def _not_negative(value: float) -> float:
    if value < 0:
        raise InputError(f"{value:g} is negative. Give 0 or more.")
    return value


def _countable(value: int) -> int:
    if abs(value) > 1e30:
        raise InputError("this number has over 30 digits. Give an ordinary number.")
    return value


def _positive(value: float) -> float:
    if value <= 0:
        raise InputError(f"{value:g} is not positive. Give more than 0.")
    return value


Number = Annotated[float, BeforeValidator(_not_a_boolean)]
NonNegative = Annotated[Number, AfterValidator(_not_negative)]
Positive = Annotated[Number, AfterValidator(_positive)]
Whole = Annotated[int, BeforeValidator(_not_a_boolean), AfterValidator(_countable), AfterValidator(_not_negative)]
Count = Annotated[Whole, AfterValidator(_positive)]


def time_or_date(given: Any, as_time: ValidatorFunctionWrapHandler) -> Any:
    if isinstance(given, WrittenDate):
        return given
    if looks_like_date(given):
        return WrittenDate(given)
    return as_time(given)


# Within a plant, this is always a number.
Moment = Annotated[
    NonNegative, WrapValidator(time_or_date, json_schema_input_type=float | str), ShownAs("number or date")
]
MomentOrPast = Annotated[
    Number, WrapValidator(time_or_date, json_schema_input_type=float | str), ShownAs("number or date")
]


def clock_of(keys: Mapping[str, Any]) -> Clock | None:
    start = keys.get("start")
    seconds = seconds_in(keys.get("time_unit", ""))
    if start is None or seconds is None:
        return None
    if (zone := keys.get("timezone")) is not None:
        return Clock.in_zone(start, seconds, keys.get("date_order"), zone_named(zone))
    return Clock(start, seconds, keys.get("date_order"))


def time_on(clock: Clock | None, moment: float | WrittenDate, *place: str | int) -> float:
    if not isinstance(moment, WrittenDate):
        return moment
    if clock is None:
        raise InputError("a date needs the date of time 0. Add one, such as start = 2027-03-01T06:00:00.", *place)
    try:
        return clock.time_of(moment.given)
    except InputError as error:
        raise error.under(*place) from None


def time_after_start(clock: Clock | None, moment: float | WrittenDate, *place: str | int) -> float:
    if (time := time_on(clock, moment, *place)) < 0 and clock is not None:
        text = f"{clock.show(time)} is before the start, {clock.show(0)}. Move one of them."
        raise InputError(text, *place)
    return time


def choose(given: Any, choices: tuple[str, ...]) -> str:
    """One of the format's option values, whatever its letter case."""
    for choice in choices:
        if str(given).strip().lower() == choice.lower():
            return choice
    raise InputError(f'"{given}" is not a choice here. {suggest(str(given), choices)}')


def one_of(*choices: str) -> BeforeValidator:
    return BeforeValidator(lambda given: choose(given, choices), json_schema_input_type=Literal[choices])


def _known_format(version: int) -> int:
    if version != 1:
        raise InputError(f"this release reads format 1, not {version}. Upgrade dynsched, or correct the number.")
    return version


FormatVersion = Annotated[Whole, AfterValidator(_known_format)]
Names = Annotated[
    list[str],
    BeforeValidator(lambda given: [given] if isinstance(given, str) else given, json_schema_input_type=list[str] | str),
]


class Limits(Table):
    """A table with `min` and `max`, either of which may be left open."""

    min: Number | None = Field(default=None, description="The lower limit. By default there is none.")
    max: Number | None = Field(default=None, description="The upper limit. By default there is none.")

    @model_validator(mode="before")
    @classmethod
    def _infinity_is_open(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        return {
            key: value
            for key, value in given.items()
            if (str(key).lower(), value) not in (("min", -math.inf), ("max", math.inf))
        }

    def model_post_init(self, context: Any, /) -> None:
        if self.low > self.high:
            raise InputError(f"min ({self.low:g}) is above max ({self.high:g}). Swap or correct them.")

    @property
    def low(self) -> float:
        return -math.inf if self.min is None else self.min

    @property
    def high(self) -> float:
        return math.inf if self.max is None else self.max


class Range(Limits):
    """A range of times, sizes or counts. A single number in its place is a range of one value."""

    min: NonNegative | None = Field(default=None, description="The least value. By default 0.")
    max: NonNegative | None = Field(default=None, description="The greatest value. By default there is no limit.")

    @property
    def low(self) -> float:
        return self.min or 0.0

    @model_serializer(mode="wrap")
    def _as_written(self, write: SerializerFunctionWrapHandler) -> Any:
        if self.min is not None and self.min == self.max:
            return self.min
        return write(self)


def bare_amount(given: Any) -> float:
    """A number that stands for a whole table. Checked here, so that an error names the place as it was written."""
    try:
        value = float(_not_a_boolean(given))
    except (TypeError, ValueError, OverflowError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{given!r:.60} is not a finite number. Give a number, or {{ min = ..., max = ... }}.")
    return _not_negative(value)


def _as_range(given: Any) -> Any:
    if isinstance(given, Mapping | Range):
        return given
    return dict.fromkeys(("min", "max"), bare_amount(given))


RangeOrNumber = Annotated[Range, BeforeValidator(_as_range, json_schema_input_type=Range | float)]
