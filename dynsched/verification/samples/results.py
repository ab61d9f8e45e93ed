"""A result under its uncertain parameters."""

from collections.abc import Callable, Iterable
from typing import TypeVar

from dynsched.problems.results import ResultData
from dynsched.problems.robustness import NOMINAL, RISK, WORST_CASE, Robustness
from dynsched.verification.params import SAMPLES
from dynsched.verification.recipes import Replays
from dynsched.verification.samples.chains import Chain, chains_in
from dynsched.verification.samples.sampling import broken_claims, excess_risk, has_tails, robustness_of, sampled
from dynsched.verification.samples.worst_cases import worst_cases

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


def check_robustness(result: ResultData, replays: Replays) -> list[str]:
    """Whatever speaks against the robustness that the result claims."""
    stated = result.robustness
    if stated is not None and stated.aim == WORST_CASE:
        batches = chains_in(result, replays)
        worst = _for_each(lambda chain: worst_cases(chain, 1.0, _never), (chain for _, chain in batches))
        return list(broken_claims(batches, worst))
    if stated is not None and stated.aim == RISK:
        return list(excess_risk(sample_result(result, SAMPLES.count, 0, replays), stated.risk or 0.0))
    return []
