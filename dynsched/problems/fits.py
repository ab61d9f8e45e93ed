"""What the file of a fit holds, and the file of a process that is only to be fitted."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field, field_validator

from dynsched.problems.base import FormatVersion, Limits, NonNegative, Number, Table, Whole, one_of
from dynsched.problems.errors import InputError
from dynsched.problems.problem import Problem
from dynsched.problems.processes import Process
from dynsched.problems.records import RecordedBatch
from dynsched.problems.results import Verification
from dynsched.problems.uncertainty import ConfidenceRegion
from dynsched.problems.unknowns import Sigma, sigmas_by_name

OF_BATCH = "@"  # joins the name of a batch's own unknown to the name of that batch


class ProcessFile(Problem):
    """A control problem as a fit reads it: it needs no objective, and its process no duration."""

    kind: Annotated[str, one_of("control")] = Field(
        default="control", description="Marks the file as one of one batch."
    )
    process: Process = Field(description="The model of the batch.")
    maximize: Number | str | None = Field(default=None, description="An objective, which a fit does not use.")
    minimize: Number | str | None = Field(default=None, description="An objective, which a fit does not use.")

    @field_validator("process", mode="before")
    @classmethod
    def _with_a_duration(cls, given: Any) -> Any:
        if isinstance(given, Mapping) and "duration" not in (str(key).strip().lower() for key in given):
            return {"duration": {}, **given}
        return given


class Estimate(Table):
    """The fitted value of one unknown, and how well the records fix it."""

    value: Number = Field(description="The value with the least sum of squares.")
    error: NonNegative | None = Field(
        default=None, description="Its standard error. It has none on a bound, or if the records cannot fix it."
    )
    interval: tuple[Number | None, Number | None] | None = Field(
        default=None, description="The two ends of its 95 % confidence interval. An open end is null."
    )
    note: str | None = Field(default=None, description="Why it has no error, or what else to know about it.")
    bounds: Limits = Field(default=Limits(), description="The limits within which it was fitted.")


class FitOrigin(Table):
    """Where in a plant the fitted process runs."""

    process: str = Field(description="The name of the process.")
    product: str | None = Field(default=None, description="The product, or a network's task, if one was named.")
    unit: str | None = Field(default=None, description="The unit, if one was named.")
    supplied: list[str] = Field(default=[], description="The unknowns that a stage, a task or its unit supplied.")


class FitData(Table):
    """Fitted parameters with the process and its records, so that the fit can be verified and drawn by itself."""

    format: FormatVersion = Field(default=1, description="The version of the file format.")
    kind: Annotated[str, one_of("fit")] = Field(default="fit", description="Marks the file as a fit.")
    objective: NonNegative = Field(description="The sum of the squared residuals, from the verifier's replay.")
    converged: bool = Field(description="Whether the search ended at a minimum. If not, a warning says why.")
    parameters: dict[str, Estimate] = Field(
        description="The estimate of each unknown, by name. A batch's own is named as in `A0@batch-7`."
    )
    intervals: Annotated[str, one_of("linear", "profile")] = Field(
        default="linear",
        description="`linear` intervals follow from the standard errors, and `profile` intervals from refits.",
    )
    correlation: dict[str, dict[str, Number]] = Field(
        default={}, description="The correlation of each two unknowns that have an error."
    )
    region: ConfidenceRegion | None = Field(
        default=None, description="The 95 % joint confidence region of the shared parameters that have an error."
    )
    degrees_of_freedom: Whole = Field(
        description="The number of measured values, less the number of unknowns or combinations that they fix."
    )
    warnings: list[str] = Field(default=[], description="What to know before the values are used.")
    starts: Whole = Field(default=1, description="From how many points the search began.")
    agreeing_starts: Whole = Field(default=1, description="How many of those ended at this sum of squares.")
    seconds: Number = Field(default=0.0, description="The wall-clock time of the fit.")
    verification: Verification | None = Field(default=None, description="The verifier's verdict on the fit.")
    sigma: dict[str, Number | str] = Field(
        default={}, description='What divides the residuals of each column: a number, or a share such as `"5%"`.'
    )
    time_unit: str | None = Field(default=None, description="The unit of the process's times, if it was stated.")
    origin: FitOrigin | None = Field(default=None, description="Where the process runs, if it is a plant's.")
    process: Process = Field(description="The process, with the fitted values among its parameters.")
    records: list[RecordedBatch] = Field(description="The record of each batch.")

    def model_post_init(self, context: Any, /) -> None:
        sigmas_by_name(self.sigma)
        if not self.records or not all(record.measurements for record in self.records):
            raise InputError("give one or more records, each with measurements.", "records")
        batches = {record.name for record in self.records}
        for key in self.parameters:
            if OF_BATCH in key and key.partition(OF_BATCH)[2] not in batches:
                raise InputError("no record has this batch's name. Correct it.", "parameters", key)
        for name, row in self.correlation.items():
            if name not in self.parameters or row.keys() != self.correlation.keys():
                raise InputError("give a row and a column for each unknown that has an error.", "correlation", name)

    def to_dict(self) -> dict[str, Any]:
        """Give the fit in the structure of its file.

        Returns:
            Its keys, as plain values that `json.dump` can write.

        Examples:
            >>> import dynsched as ds
            >>> decay = ds.Process(duration=2, parameters={"k": 1}, states={"A": {"initial": 1, "rate": "-k * A"}})
            >>> ds.fit(decay, {"t": [1, 2], "A": [0.6, 0.37]}, "k").to_dict()["kind"]
            'fit'
        """
        as_given = self.model_dump(mode="json", include={"process", "records"}, exclude_unset=True, exclude_none=True)
        return self.model_dump(mode="json", exclude={"process", "records"}) | as_given

    @property
    def measured_values(self) -> int:
        return sum(len(each.values) for record in self.records for each in record.measurements.values())

    def sigma_of(self, column: str) -> Sigma:
        return Sigma.of(self.sigma.get(column, 1.0))

    def values_in(self, record: RecordedBatch) -> dict[str, float]:
        """The estimates that hold in one batch, by the names that the process uses."""
        found = {}
        for key, estimate in self.parameters.items():
            name, mark, batch = key.partition(OF_BATCH)
            if not mark or batch == record.name:
                found[name] = estimate.value
        return found
