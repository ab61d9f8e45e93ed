"""The variables of a process as the user declares them, and the kinds of value that their keys take."""

import math
from collections.abc import Mapping
from contextlib import suppress
from itertools import pairwise
from numbers import Real
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    SerializerFunctionWrapHandler,
    TypeAdapter,
    model_serializer,
)

from dynsched.problems.base import Count, Limits, Names, Number, Positive, Range, bare_amount, validated
from dynsched.problems.errors import InputError
from dynsched.problems.expressions import Condition
from dynsched.problems.key_docs import ShownAs
from dynsched.problems.parser import is_test, parse, parse_conditions

MAX_MOVES = 2000
MAX_VALUES = 100
MOVES_OF_VALUES = 20  # for a control that has `values` and no `moves`


def _definition(given: Any) -> str | float:
    if isinstance(given, bool) or not isinstance(given, str | Real):
        raise InputError(f'found {given!r:.60}. Give a number, or an expression in quotes such as "k * A".')
    if isinstance(given, str):
        parse(given)
        return given
    if not abs(given) < 1e308:  # type: ignore[operator]
        raise InputError(f"{given!r:.60} is not a finite number. Give an ordinary number.")
    return float(given)


def _expression(given: Any) -> str | float:
    source = _definition(given)
    if is_test(parse(source)):
        remedy = f"A limit belongs in path or final. For a switch, write if({source:.60}, 1, 0)."
        raise InputError(f'"{source:.60}" is a test, and a value is needed here. {remedy}')
    return source


def _bound(given: Any) -> str | float:
    """A number in quotes, as from a cell, is a number."""
    with suppress(ValueError):
        given = float(given) if isinstance(given, str) else given
    return _expression(given)


def _conditions(texts: list[str]) -> list[str]:
    for number, text in enumerate(texts):
        try:
            parse_conditions(text)
        except InputError as error:
            raise error.under(number) from None
    return texts


def _is_a_list(given: Any) -> bool:
    return hasattr(given, "__iter__") and not isinstance(given, str | Mapping) and getattr(given, "ndim", 1) > 0


_NUMBER, _NUMBERS, _COUNT = TypeAdapter(Number), TypeAdapter(list[Number]), TypeAdapter(Count)


def _parameter(given: Any) -> Any:
    value = validated(_NUMBERS if _is_a_list(given) else _NUMBER, given)
    if not all(map(math.isfinite, value if isinstance(value, list) else [value])):
        raise InputError(f"{given!r:.60} is not a finite number. Give an ordinary number.")
    return value


def _moves(given: Any) -> int | list[float]:
    moves: int | list[float] = validated(_NUMBERS if _is_a_list(given) else _COUNT, given)
    count = len(moves) - 1 if isinstance(moves, list) else moves
    if count > MAX_MOVES:
        raise InputError(f"{count} moves are more than the limit. Give {MAX_MOVES} or fewer.")
    if isinstance(moves, list) and (count < 1 or moves[0] != 0 or moves[-1] != 1 or not is_rising(moves, 1e-9)):
        raise InputError("uneven moves are shares of the duration. Give ones that rise from 0 to 1, as [0, 0.3, 1].")
    return moves


def is_rising(numbers: list[float], least_step: float = 0.0) -> bool:
    return all(later - earlier > least_step for earlier, later in pairwise(numbers))


Definition = Annotated[str | float, BeforeValidator(_definition), ShownAs("number, expression or test")]
Expression = Annotated[str | float, BeforeValidator(_expression), ShownAs("number or expression")]
OfParameters = Annotated[str | float, BeforeValidator(_bound), ShownAs("number or expression")]
Conditions = Annotated[Names, AfterValidator(_conditions)]
Parameter = Annotated[float | list[float], BeforeValidator(_parameter)]
_UNIT = 'The unit of measure, such as `"K"`. It only labels charts and tables.'


class Bounds(Limits):
    """Limits that may be expressions of parameters. `low` and `high` leave out those that are."""

    min: OfParameters | None = Field(default=None, description="The lower limit. By default there is none.")  # type: ignore[assignment]
    max: OfParameters | None = Field(default=None, description="The upper limit. By default there is none.")  # type: ignore[assignment]

    @property
    def low(self) -> float:
        return self.min if isinstance(self.min, float) else -math.inf

    @property
    def high(self) -> float:
        return self.max if isinstance(self.max, float) else math.inf


class Duration(Bounds):
    """A range of times, whose ends may be expressions of parameters. A single value in its place is a fixed time."""

    min: OfParameters | None = Field(default=None, description="The shortest time. By default 0.")
    max: OfParameters | None = Field(default=None, description="The longest time. By default there is no limit.")

    def model_post_init(self, context: Any, /) -> None:
        for key, end in (("min", self.min), ("max", self.max)):
            if isinstance(end, float) and end < 0:
                raise InputError(f"{end:g} is negative. Give 0 or more.", key)
        super().model_post_init(context)

    @property
    def low(self) -> float:
        return max(super().low, 0.0)

    @model_serializer(mode="wrap")
    def _as_written(self, write: SerializerFunctionWrapHandler) -> Any:
        if self.min is not None and self.min == self.max:
            return self.min
        return write(self)


def _as_duration(given: Any) -> Any:
    if isinstance(given, Range):
        return {"min": given.min, "max": given.max}
    if isinstance(given, Mapping | Duration):
        return given
    if not isinstance(given, str) or not isinstance(_bound(given), str):
        given = bare_amount(given)
    return {"min": given, "max": given}


DurationOrValue = Annotated[Duration, BeforeValidator(_as_duration, json_schema_input_type=Duration | float | str)]


class State(Bounds):
    """A quantity that changes at `rate`, from `initial`."""

    min: OfParameters | None = Field(default=None, description="A lower limit that holds throughout the batch.")
    max: OfParameters | None = Field(default=None, description="An upper limit that holds throughout the batch.")
    initial: Expression = Field(
        description="The value at the start of the batch. An expression may use parameters and decisions, and in a "
        "route `previous.NAME` for the end of the process before this one."
    )
    rate: Expression = Field(description='The derivative with respect to time, such as `"-k * A"`.')
    scale: Positive | None = Field(
        default=None,
        description="The typical size of the state, by which the optimiser scales it. By default it is found by "
        "simulation.",
    )
    unit: str | None = Field(default=None, description=_UNIT)


class Control(Bounds):
    """A quantity that the optimiser may vary during the batch."""

    min: OfParameters | None = Field(default=None, description="The lowest setting. By default there is no limit.")
    max: OfParameters | None = Field(default=None, description="The highest setting. By default there is no limit.")
    guess: OfParameters | None = Field(
        default=None,
        description="A steady setting from which the optimiser starts. By default one is found by simulation.",
    )
    max_rate: OfParameters | None = Field(
        default=None,
        description="The fastest change per unit of time. Each step is limited to this rate times the length of the "
        "interval before it.",
    )
    moves: Annotated[int | list[float], BeforeValidator(_moves)] | None = Field(
        default=None,
        description="Holds the control constant over this many equal intervals, or between these shares of the "
        "duration, such as `[0, 0.3, 1]`. With phases, they divide each phase. By default the intervals are refined "
        f"as far as that pays, and a control with `values` has {MOVES_OF_VALUES}.",
    )
    values: list[OfParameters] | None = Field(
        default=None, description="The only settings that the control may take, such as `[0, 1]` for off and on."
    )
    unit: str | None = Field(default=None, description=_UNIT)

    def model_post_init(self, context: Any, /) -> None:
        super().model_post_init(context)
        if isinstance(self.max_rate, float) and self.max_rate <= 0:
            raise InputError(f"{self.max_rate:g} is not positive. Give more than 0.", "max_rate")
        if self.values is not None and not 0 < len(self.values) <= MAX_VALUES:
            raise InputError(f"there are {len(self.values)} values. Give 1 to {MAX_VALUES}, or min and max.", "values")


class Decision(Bounds):
    """A quantity that the optimiser chooses once a batch."""

    min: OfParameters | None = Field(default=None, description="The lowest value. By default there is no limit.")
    max: OfParameters | None = Field(default=None, description="The highest value. By default there is no limit.")
    guess: OfParameters | None = Field(default=None, description="The value from which the optimiser starts.")
    unit: str | None = Field(default=None, description=_UNIT)


class Algebraic(Bounds):
    """A quantity that its equation determines at every instant (index 1)."""

    min: OfParameters | None = Field(default=None, description="A lower limit that holds throughout the batch.")
    max: OfParameters | None = Field(default=None, description="An upper limit that holds throughout the batch.")
    equation: str = Field(description='One equation of index 1 that determines the variable, such as `"z^3 + z == A"`.')
    guess: OfParameters | None = Field(
        default=None, description="A value near the root that is meant, where the equation has several."
    )
    unit: str | None = Field(default=None, description=_UNIT)

    def model_post_init(self, context: Any, /) -> None:
        super().model_post_init(context)
        try:
            senses = [condition.sense for condition in parse_conditions(self.equation)]
        except InputError as error:
            raise error.under("equation") from None
        if senses != ["=="]:
            raise InputError('this is not one equation. Write "left == right"; limits belong in path.', "equation")

    @property
    def condition(self) -> Condition:
        return parse_conditions(self.equation)[0]


def _phase_control(given: Any) -> Any:
    if isinstance(given, Mapping):
        return Control(**given)
    return given if isinstance(given, Control) else _bound(given)


PhaseControl = Annotated[Control | float | str, BeforeValidator(_phase_control)]
