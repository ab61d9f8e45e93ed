"""A verdict together with the samples that the user has asked for."""

from typing import Annotated, Any

from pydantic import Field

from dynsched.problems.base import Count, Table, Whole
from dynsched.problems.errors import InputError
from dynsched.problems.results import ResultData, Verification
from dynsched.problems.uncertain_problems import is_uncertain, with_uncertainty
from dynsched.verification.params import SAMPLES
from dynsched.verification.recipes import Replays
from dynsched.verification.results import verify_result
from dynsched.verification.samples.results import sample_result

AN_EQUALITY = '"{}" is an equality, which hardly any sample can meet. Write >= or <=, if that is what is meant'


class _Sampling(Table):
    samples: Annotated[Count, Field(le=100_000)]
    seed: Whole


def verify_with_samples(result: ResultData, samples: int | None, uncertain: Any, seed: int) -> Verification:
    """An answer that fails at the nominal values gets no samples."""
    asked = _Sampling(samples=SAMPLES.count if samples is None else samples, seed=seed)
    if not result.problem.has_dynamics:
        raise InputError("this result runs no process, so it has no parameters to sample. Leave this out.", "samples")
    problem = result.problem if uncertain is None else with_uncertainty(result.problem, uncertain)
    if not is_uncertain(problem):
        raise InputError("no parameter is uncertain. Name some with their ranges, such as k0=5%.", "uncertain")
    replays = Replays()
    verification = verify_result(result, replays)
    if not verification.ok:
        return verification
    found = sample_result(result.model_copy(update={"problem": problem}), asked.samples, asked.seed, replays)
    equalities = [AN_EQUALITY.format(each.condition) for each in found.margins if "==" in each.condition]
    return verification.replace(robustness=found, warnings=[*(verification.warnings or ()), *equalities] or None)
