"""What a result file holds."""

from collections.abc import Mapping
from functools import cache
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationInfo, field_validator

from dynsched.problems.base import FormatVersion, Number, Table, choose, one_of
from dynsched.problems.campaign_results import Campaign
from dynsched.problems.campaigns import CampaignPlant
from dynsched.problems.control import ControlProblem
from dynsched.problems.errors import InputError
from dynsched.problems.network import NetworkPlant
from dynsched.problems.network_tasks import NetworkBatch
from dynsched.problems.planning import PlanningPlant
from dynsched.problems.planning_results import Breakdown, ProductRun, Sale, WorkGroup
from dynsched.problems.replans import Replan
from dynsched.problems.resources import Consumption
from dynsched.problems.robustness import Robustness
from dynsched.problems.schedules import Batch, Recipe
from dynsched.problems.sequential import SequentialPlant

AnyProblem = SequentialPlant | ControlProblem | NetworkPlant | CampaignPlant | PlanningPlant


class Kind(NamedTuple):
    problem: type[AnyProblem]
    lists: dict[str, type[Table]]  # the fields of `ResultData` that hold its answer, and the shape of their entries


KINDS = {
    "sequential": Kind(SequentialPlant, {"batches": Batch}),
    "control": Kind(ControlProblem, {}),
    "network": Kind(NetworkPlant, {"batches": NetworkBatch}),
    "campaigns": Kind(CampaignPlant, {"campaigns": Campaign}),
    "planning": Kind(PlanningPlant, {"runs": ProductRun, "sales": Sale, "groups": WorkGroup}),
}
ANSWER_LISTS = tuple(dict.fromkeys(key for kind in KINDS.values() for key in kind.lists))


def problem_from(keys: Any) -> AnyProblem:
    """The problem that a file's table describes, by its `kind`."""
    if isinstance(keys, AnyProblem):
        return keys
    if not isinstance(keys, Mapping):
        raise InputError(f"found {keys!r:.60}. A problem is a table of keys, such as horizon and products.")
    kind = next((value for key, value in keys.items() if key.strip().lower() == "kind"), "sequential")
    if "kind" not in map(str.lower, keys) and "process" in keys:
        raise InputError('one process by itself is a control problem. Add kind = "control".', "process")
    try:
        table = KINDS[choose(kind, tuple(KINDS))].problem
    except InputError as error:
        raise error.under("kind") from None
    return table(**keys)


class Tolerances(Table):
    """The verifier's tolerances, which are all relative."""

    time: Number = Field(default=1e-6, description="On times, as a share of the plant's typical duration.")
    amount: Number = Field(
        default=1e-6, description="On amounts, demands and resources, as a share of the amount or the limit."
    )
    path: Number = Field(
        default=1e-4, description="On path conditions and the limits of states, as a share of the quantity's scale."
    )
    final: Number = Field(default=1e-4, description="On final conditions, as a share of the quantity's scale.")
    objective: Number = Field(default=1e-4, description="On the objective, as a share of its scale.")
    states: Number = Field(
        default=1e-3, description="On `replay_error`. Beyond it, a finer replay has to confirm the first."
    )


class Verification(Table):
    """The verifier's verdict on an answer."""

    ok: bool = Field(
        description="Whether the answer keeps every rule, and its figures agree with those of the verifier."
    )
    violations: list[str] = Field(default=[], description="A sentence for each rule that is broken.")
    replay_error: Number | None = Field(
        default=None,
        description="The largest distance of a collocated state from the replay, as a share of that state's peak.",
    )
    replay_note: str | None = Field(
        default=None, description="Where a replay error beyond its tolerance lies, and what the finer replay found."
    )
    warnings: list[str] | None = Field(
        default=None,
        description="What breaks no rule but may not be meant, such as a table that is asked beyond its ends.",
    )
    tolerances: Tolerances = Field(default=Tolerances(), description="The tolerances that were applied.")
    robustness: Robustness | None = Field(default=None, description="What the samples show, if any were asked for.")


class Iteration(Table):
    """One round of an iterative method: what it expected, and what the recipes gave."""

    estimate: Number = Field(description="The objective that the scheduling model expected in this round.")
    objective: Number | None = Field(
        default=None, description="The verified objective of this round, if it had a schedule."
    )


class ResultData(Table):
    """An answer with its whole problem, so that it can be verified, drawn and continued by itself."""

    format: FormatVersion = Field(default=1, description="The version of the file format.")
    kind: Annotated[str, one_of(*KINDS)] = Field(
        default="sequential", description="The kind of problem that was solved."
    )
    method: str = Field(default="", description="The method that found the answer.")
    seconds: Number = Field(default=0.0, description="The wall-clock time of the solve.")
    status: Annotated[str, one_of("optimal", "feasible", "infeasible", "unknown")] = Field(
        description="`optimal` is a verified answer within `gap_asked` of the bound, and `feasible` any other "
        "verified answer. `infeasible` is proven. `unknown` has neither an answer nor a proof."
    )
    objective: Number | None = Field(default=None, description="The objective value, as the verifier recomputed it.")
    estimate: Number | None = Field(default=None, description="The objective value as the method itself computed it.")
    bound: Number | None = Field(default=None, description="No answer has a better objective than this.")
    bound_kind: Annotated[str, one_of("proven", "conditional", "none")] = Field(
        default="none",
        description="Whether the bound is `proven`, is `conditional` on what `bound_note` says, or there is `none`.",
    )
    bound_note: str | None = Field(default=None, description="What a conditional bound assumes.")
    gap: Number | None = Field(
        default=None, description="The distance from the objective to the bound, over the size of the objective."
    )
    gap_asked: Number | None = Field(default=None, description="The gap within which an answer counts as `optimal`.")
    explanation: str | None = Field(
        default=None, description="Why there is no answer, or what to know about the one that there is."
    )
    verification: Verification | None = Field(default=None, description="The verifier's verdict on the answer.")
    robustness: Robustness | None = Field(
        default=None, description="How the answer fares under uncertain parameters, and what its safety costs."
    )
    replan: Replan | None = Field(
        default=None, description="The earlier schedule of a sequential plant, if this one was replanned from it."
    )
    history: list[Iteration] | None = Field(default=None, description="The rounds of an iterative method.")
    recipe: Recipe | None = Field(default=None, description="The answer to a control problem.")
    breakdown: Breakdown | None = Field(default=None, description="The revenue and the costs of a plan.")
    resources: dict[str, Consumption] | None = Field(
        default=None, description="The total, the peak and the bill of each resource, if the plant has any."
    )
    problem: Annotated[AnyProblem, BeforeValidator(problem_from)] = Field(
        description="The whole problem, so that the result needs no other file."
    )
    # These follow the problem, because its kind gives the shape of their entries.
    batches: list[Any] = Field(
        default=[],
        description="The schedule of a sequential plant, with a `Batch` in each entry, or of a network, with a "
        "`NetworkBatch`.",
    )
    campaigns: list[Any] = Field(
        default=[], description="The schedule of a campaign plant, line by line, with a `Campaign` in each entry."
    )
    runs: list[Any] = Field(default=[], description="The production of a plan, with a `ProductRun` in each entry.")
    sales: list[Any] = Field(default=[], description="The sales of a plan, with a `Sale` for each product and period.")
    groups: list[Any] = Field(
        default=[], description="The work groups that form in a plan, with a `WorkGroup` in each entry."
    )

    @field_validator(*ANSWER_LISTS)
    @classmethod
    def _in_the_kinds_shape(cls, entries: list[Any], info: ValidationInfo) -> Any:
        if not entries or "problem" not in info.data:
            return entries
        kind = info.data["problem"].kind
        if info.field_name not in KINDS[kind].lists:
            raise InputError(f"the result of a {kind} problem has no {info.field_name}. Remove them.")
        return _list_of(KINDS[kind].lists[info.field_name]).validate_python(entries)

    @property
    def holds_work(self) -> bool:
        """Whether there is a recipe, or a schedule that is not empty."""
        return self.recipe is not None or any(getattr(self, key) for key in ANSWER_LISTS)

    def to_dict(self) -> dict[str, Any]:
        """Give the result in the structure of its file.

        Returns:
            What `save` writes, as plain values.

        Examples:
            >>> import dynsched as ds
            >>> ds.solve(ds.example("swap")).to_dict()["objective"]
            12.0
        """
        always = dict.fromkeys(("objective", "bound", "gap", "verification"))
        keys = self.model_dump(mode="json", exclude_none=True, exclude={"problem"})
        keys = {key: keys.get(key) for key in type(self).model_fields if key in keys or key in always}
        if keys["verification"]:
            keys["verification"].setdefault("replay_error", None)
        if isinstance(self.problem, SequentialPlant):
            keys["batches"] = [{"id": None, "product": None, "order": None} | batch for batch in keys["batches"]]
        for key in set(ANSWER_LISTS) - KINDS[self.problem.kind].lists.keys():
            del keys[key]
        return {**keys, "problem": self.problem.to_dict()}


@cache
def _list_of(entry: Any) -> TypeAdapter[Any]:
    return TypeAdapter(list[entry])


def relative_gap(objective: float, bound: float) -> float:
    """Beside an objective of 0, any other bound leaves a gap of 1 or more, in whatever units."""
    if objective == 0:
        return max(abs(bound) * 1e9, 1.0) if bound else 0.0
    return abs(bound - objective) / abs(objective)
