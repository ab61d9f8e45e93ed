"""What was logged and measured in batches that have run: first as rows, and then as one record for each batch."""

from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from typing import Annotated, Any

from pydantic import Field

from dynsched.problems.base import NonNegative, Number, Table, one_of
from dynsched.problems.errors import InputError


def cell_place(row: str, heading: str) -> str:
    return f'{row}, column "{heading}"'


@dataclass(frozen=True)
class RecordRow:
    """One time in one batch. It has either a `time` since the batch's start, or a `date`."""

    place: str
    batch: str  # empty if the table has no such column
    time: float | None
    date: datetime | None
    phase: str | None
    numbers: dict[str, float]  # by heading, without the empty cells


@dataclass(frozen=True)
class RecordTable:
    """Batch records as they were written, for any process. Within a batch, the rows are in the order of time."""

    label: str
    header: str  # its place
    headings: tuple[str, ...]  # of the columns of numbers
    rows: tuple[RecordRow, ...]
    time_unit: str
    is_converted: bool  # the times were dates, or were written in another unit

    def by_batch(self) -> dict[str, list[RecordRow]]:
        batches: dict[str, list[RecordRow]] = {}
        for row in self.rows:
            batches.setdefault(row.batch, []).append(row)
        return batches


class RecordedSeries(Table):
    """The entries of one column in one batch."""

    times: list[NonNegative] = Field(description="The times from the start of the batch. None is before the last.")
    values: list[Number] = Field(description="The value at each of those.")

    def model_post_init(self, context: Any, /) -> None:
        if not self.times or any(later < time for time, later in pairwise(self.times)):
            raise InputError("give one or more times, in rising order.", "times")
        if len(self.values) != len(self.times):
            raise InputError(f"give one value for each of the {len(self.times)} times.", "values")


class ControlLog(RecordedSeries):
    """What a control was set to. Its last value holds to the end, and of two values at one time the later holds."""

    interpolation: Annotated[str, one_of("constant", "linear")] = Field(
        default="constant",
        description='With `"constant"` each value holds until the next time. With `"linear"` the control moves evenly '
        "from each value to the next.",
    )


class RecordedBatch(Table):
    """What is known of one batch that has run."""

    name: str = Field(default="", description="The name of the batch, if the records give one.")
    duration: NonNegative = Field(description="How long the batch was followed: the time of its last row.")
    parameters: dict[str, Number] = Field(default={}, description="The batch's own values of parameters.")
    decisions: dict[str, Number] = Field(default={}, description="The values that its decisions had.")
    previous: dict[str, Number] = Field(
        default={}, description="What it took from the process before it, by the names that follow `previous.`."
    )
    phases: dict[str, NonNegative] = Field(default={}, description="When each phase began, as far as that was logged.")
    controls: dict[str, ControlLog] = Field(default={}, description="The log of each control.")
    measurements: dict[str, RecordedSeries] = Field(
        default={}, description="The samples of each state, algebraic or definition that was measured."
    )

    def model_post_init(self, context: Any, /) -> None:
        for name, samples in self.measurements.items():
            if samples.times[-1] > self.duration:
                text = f"the last sample is at {samples.times[-1]:g}, after the batch's end. Lengthen the duration."
                raise InputError(text, "measurements", name)

    @property
    def label(self) -> str:
        """For messages."""
        return f'batch "{self.name}"' if self.name else "the batch"
