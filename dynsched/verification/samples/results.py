"""A result under its uncertain parameters."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from dynsched.problems.results import ResultData
from dynsched.problems.robustness import NOMINAL, RISK, WORST_CASE, Robustness
from dynsched.verification.params import SAMPLES
from dynsched.verification.recipes import Replays
from dynsched.verification.samples.chains import Chain, chains_in
from dynsched.verification.samples.sampling import broken_claims, excess_risk, has_tails, robustness_of, sampled
from dynsched.verification.samples.worst_cases import worst_cases
from dynsched.verification.tolerances import show, slack

T = TypeVar("T")


def _never() -> bool:
    return False


def _for_each(work: Callable[[Chain], T], chains: Iterable[Chain]) -> dict[Chain, T]:
    distinct = list(dict.fromkeys(chains))
    return dict(zip(distinct, map(work, distinct), strict=True))


def sample_result(result: ResultData, count: int, seed: int, replays: Replays) -> Robustness:
    """Its answer has to be complete."""
    batches = chains_in(result, replays)
    stated = result.robustness
    aim = stated.aim if stated else NOMINAL
    samples = _for_each(
        lambda chain: sampled(chain, count, f"verify {seed}", has_tails(aim), _never), (chain for _, chain in batches)
    )
    return robustness_of(batches, samples, count, aim).replace(risk=stated and stated.risk)


def check_robustness(result: ResultData, replays: Replays) -> Iterator[str]:
    """Whatever speaks against the robustness that the result claims."""
    stated = result.robustness
    assert stated is not None
    if stated.aim == WORST_CASE:
        batches = chains_in(result, replays)
        worst = _for_each(lambda chain: worst_cases(chain, 1.0, _never), (chain for _, chain in batches))
        yield from (f"The recipes are said to hold in the worst case. {each}" for each in broken_claims(batches, worst))
    elif stated.aim == RISK:
        yield from excess_risk(sample_result(result, SAMPLES.count, 0, replays), stated.risk or 0.0)
    if stated.cost is not None and stated.nominal is not None and result.objective is not None:
        cost = (stated.nominal - result.objective) * (1 if result.problem.maximizes else -1)
        if abs(stated.cost - cost) > slack(stated.nominal, result.objective):
            yield f"The cost of the safety is given as {show(stated.cost)}, but the objectives differ by {show(cost)}."
