"""What a replan remembers of the schedule that it replaces."""

from pydantic import Field

from dynsched.problems.base import Number, Table
from dynsched.problems.schedules import Batch


class BatchOutline(Table):
    """Where and when a batch was to run."""

    id: str = Field(description="The name of the batch, which a replan keeps.")
    product: str = Field(description="The name of its product.")
    units: list[str] = Field(description="The unit of each stage.")
    starts: list[Number] = Field(description="When the processing of each stage was to begin.")
    complete: Number = Field(description="When the batch was to leave its last unit.")

    @classmethod
    def of(cls, batch: Batch) -> "BatchOutline":
        return cls(
            id=batch.id,
            product=batch.product,
            units=[task.unit for task in batch.tasks],
            starts=[task.start for task in batch.tasks],
            complete=max((task.leaves for task in batch.tasks), default=0.0),
        )


class Replan(Table):
    """The schedule that a replan replaces, as far as is needed to tell what moved."""

    from_time: Number = Field(description="When replanning began.")
    earlier: list[BatchOutline] = Field(description="The batches of the earlier schedule.")
