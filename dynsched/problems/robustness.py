"""What a result says about its answer under uncertain parameters."""

from typing import Annotated

from pydantic import Field

from dynsched.problems.base import Number, Table, Whole, one_of

WORST_CASE, RISK, NOMINAL = "worst-case", "risk", "nominal"


class WorstMargin(Table):
    """One condition, in the batch and under the parameters that leave it least room."""

    condition: str = Field(description="The condition as it was written, or the `min` or `max` of a variable.")
    kind: Annotated[str, one_of("bound", "path", "final")] = Field(description="Which of those it is.")
    phase: str | None = Field(default=None, description="The phase to which it belongs.")
    process: str | None = Field(default=None, description="In a plant, the name of its process.")
    batch: str | None = Field(default=None, description="In a plant, the batch that has the least room.")
    margin: Number = Field(description="The least room, in the condition's own units. Beyond the limit it is negative.")
    tolerance: Number = Field(description="How far the verifier lets the limit be passed.")
    allowance: Number | None = Field(
        default=None, description="In a running batch, how far it may be passed. The other figures count from there."
    )
    failures: Whole = Field(description="The samples in which some batch breaks it.")
    parameters: dict[str, Number] = Field(description="The uncertain parameters that leave the least room.")


class Robustness(Table):
    """How an answer fares in random samples of its uncertain parameters. That is evidence, and no proof."""

    aim: Annotated[str, one_of(WORST_CASE, RISK, NOMINAL)] = Field(
        description='What the recipes are made for: every value of the parameters (`"worst-case"`), all but a share of '
        'them (`"risk"`), or the `"nominal"` ones alone.'
    )
    risk: Number | None = Field(default=None, description="The share of the samples in which a batch may fail.")
    samples: Whole = Field(description="How many samples were replayed. None of them was used to find the recipes.")
    failures: Whole = Field(description="The samples in which some batch breaks a condition, or breaks down.")
    batch_failures: Whole = Field(description="The most samples in which any one batch does.")
    breakdowns: Whole = Field(default=0, description="The samples in which some batch cannot be followed to its end.")
    margins: list[WorstMargin] = Field(
        default=[],
        description="The worst margin of each condition that the parameters affect. It is that of the samples, and "
        "for `worst-case` recipes also of a search over the ranges.",
    )
    nominal: Number | None = Field(
        default=None, description="The best objective that was found when the uncertainty was ignored."
    )
    nominal_bound: Number | None = Field(default=None, description="The bound on that objective, if there is one.")
    cost: Number | None = Field(
        default=None, description="What the safety costs: how much worse the objective is than `nominal`."
    )
    cost_is_rough: bool | None = Field(
        default=None, description="Whether either search was cut short, so that more time could change the cost."
    )
