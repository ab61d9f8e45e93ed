"""What every kind of problem has."""

from collections.abc import Sequence
from datetime import MAXYEAR, MINYEAR, date, datetime
from typing import Annotated, Any, ClassVar

from pydantic import (
    Field,
    ValidationInfo,
    field_validator,
)

from dynsched.problems.base import FormatVersion, Table, clock_of, one_of, time_after_start
from dynsched.problems.clocks import Clock
from dynsched.problems.dates import DATE_ORDERS, WrittenDate, looks_like_date, read_date, seconds_in
from dynsched.problems.display import html_table, key_rows
from dynsched.problems.errors import InputError
from dynsched.problems.time_zones import zone_named

# Features
DYNAMICS = "processes"
LEVELS = "controls with values"
_UNSHOWN = ("format", "kind", "name")


class Problem(Table):
    """The keys that every kind of problem has."""

    PUBLIC_METHODS: ClassVar[tuple[str, ...]] = ("replace", "to_dict")

    format: FormatVersion = Field(default=1, description="The version of the file format.")
    name: str | None = Field(default=None, description="A title for tables, charts and the report.")
    kind: str = Field(description="The kind of problem, which decides what the other keys are.")
    time_unit: str = Field(
        default="h",
        description="The unit of every time in the problem. It is only a label, unless there is a `start`: dates need "
        "`s`, `min`, `h`, `d` or `week`.",
    )
    date_order: Annotated[str, one_of(*DATE_ORDERS)] | None = Field(
        default=None,
        description="How to read an ambiguous date, such as 03/04/2027. By default such a date is refused.",
    )
    timezone: str | None = Field(
        default=None,
        description='The time zone of the plant, such as `"Europe/Berlin"`. Dates, shifts and patterns then follow '
        "the local clock across daylight saving. By default the clock runs evenly.",
    )
    start: datetime | None = Field(
        default=None,
        description="The date and hour of time 0, such as `2027-03-01T06:00:00`. With it, times may be given as "
        "dates, and results show dates.",
    )

    @field_validator("timezone")
    @classmethod
    def _as_listed(cls, name: str | None) -> str | None:
        return None if name is None else zone_named(name).key

    @field_validator("start", mode="before", json_schema_input_type=str)
    @classmethod
    def _as_date(cls, given: Any, info: ValidationInfo) -> datetime | None:
        if given is not None and seconds_in(unit := info.data.get("time_unit", "h")) is None:
            raise InputError(f'dates cannot be counted in "{unit}". Set time_unit to s, min, h, d or week.')
        if given is None:
            return None
        start = read_date(given, info.data.get("date_order"))
        if info.data.get("timezone") and not MINYEAR < start.year < MAXYEAR:
            raise InputError("this lies at the edge of the calendar. Correct the year.")
        return start

    @property
    def clock(self) -> Clock | None:
        return clock_of(self.__dict__)

    def when(self, time: float) -> str:
        """For messages: a date if the problem has a start."""
        if self.clock is None:
            return f"{time:g} {self.time_unit}"
        return self.clock.show(time)

    def between(self, since: float, until: float) -> str:
        return f"from {f'{since:g}' if self.clock is None else self.when(since)} to {self.when(until)}"

    def time_of(self, moment: float | date | str, *place: str) -> float:
        """A time, or a date on the problem's clock."""
        if isinstance(moment, date) or (isinstance(moment, str) and looks_like_date(moment)):
            return time_after_start(self.clock, WrittenDate(moment), *place)
        try:
            return float(moment)
        except (TypeError, ValueError):
            raise InputError(f"found {moment!r:.60}. Give a time, such as 6.5, or a date.", *place) from None

    @property
    def has_dynamics(self) -> bool:
        return False

    def features(self) -> set[str]:
        """What a method must be able to handle, beyond what every method for this kind can."""
        return {DYNAMICS} if self.has_dynamics else set()

    def to_dict(self) -> dict[str, Any]:
        """Give the problem in the structure of its file.

        Returns:
            The keys that were given, as plain values that `json.dump` can write.

        Examples:
            >>> import dynsched as ds
            >>> ds.example("swap").to_dict()["products"]["A"]["stages"][0]
            {'time': 3.0, 'unit': 'U1'}
        """
        keys = self.model_dump(mode="json", exclude_unset=True, exclude_none=True)
        return {"format": self.format, "kind": self.kind, **keys}

    def __repr__(self) -> str:
        name = "" if self.name is None else f" {self.name!r}"
        return f"<{type(self).__name__}{name}: {self._headline()}>"

    def __str__(self) -> str:
        return repr(self)

    def _repr_html_(self) -> str:
        return html_table(*self.outline())

    def outline(self) -> tuple[str, Sequence[str], Sequence[Sequence[str]]]:
        """A line of text, and the column names and rows of a table."""
        start = "" if self.clock is None else f", from {self.clock.show(0)}"
        if start and self.timezone:
            start += f" in {self.timezone}"
        return f"{self.name or type(self).__name__}: {self._headline()}{start}", *self._overview()

    def _headline(self) -> str:
        keys = self.to_dict().items()
        return ", ".join(f"{key} {value}" for key, value in keys if key not in _UNSHOWN and not isinstance(value, dict))

    def _overview(self) -> tuple[Sequence[str], Sequence[Sequence[str]]]:
        """The column names and rows with which the problem shows itself."""
        tables = (value for value in self.to_dict().values() if isinstance(value, dict))
        return ("key", "value"), [row for table in tables for row in key_rows(table)]
