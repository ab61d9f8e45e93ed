"""How often an answer fails in random samples of its parameters, and whether it keeps what it claims."""

import hashlib
import math
from collections.abc import Hashable, Iterator, Mapping, Sequence

import numpy as np

from dynsched.problems.arrays import Array, Mask
from dynsched.problems.robustness import NOMINAL, RISK, Robustness, WorstMargin
from dynsched.verification.margins import Limit
from dynsched.verification.params import SAMPLES
from dynsched.verification.samples.chains import Chain, ChainExcesses, Stop
from dynsched.verification.samples.worst_cases import WorstCases
from dynsched.verification.tolerances import show

Batches = Sequence[tuple[str, Chain]]
Sampled = tuple[Array, ChainExcesses]  # the deviations, and what they give


def sampled(chain: Chain, count: int, seed: str, has_tails: bool, stop: Stop) -> Sampled:
    """Batches of one process share the draws of each parameter for which they have the same range."""
    deviations = np.zeros((len(chain.parameters), count))
    for run in reversed(chain.runs):
        for part in run.process.uncertain.parts if run.process.uncertain else ():
            entropy = hashlib.sha256(repr((seed, run.process_name, part)).encode()).digest()
            rows = [chain.parameters.index((run.process_name, name)) for name in part.names]
            deviations[rows] = part.sampled(np.random.default_rng(list(entropy)), count, has_tails)
    found = chain.excesses(deviations, 1.0, stop)
    doubtful = np.flatnonzero(found.fails & ~(found.amounts > 1.5 * found.allowed).any(axis=0) & ~found.breaks_down)
    if 0 < len(doubtful) == found.fails.sum() <= SAMPLES.most_doubtful:
        found.amounts[:, doubtful] = chain.excesses(deviations[:, doubtful], 1.0, stop, one_by_one=True).amounts
    return deviations, found


def robustness_of(batches: Batches, samples: Mapping[Chain, Sampled], count: int, aim: str) -> Robustness:
    """`samples` has `count` of them for each chain."""
    never = np.zeros(count, dtype=bool)
    by_batch: dict[str, Mask] = {}
    for batch, chain in batches:
        by_batch[batch] = by_batch.get(batch, never) | samples[chain][1].fails
    return Robustness(
        aim=aim,
        samples=count,
        failures=int(np.any([never, *by_batch.values()], axis=0).sum()),
        batch_failures=max((int(each.sum()) for each in by_batch.values()), default=0),
        breakdowns=int(np.any([never, *(found.breaks_down for _, found in samples.values())], axis=0).sum()),
        margins=worst_margins(batches, samples, counts_failures=True),
    )


def worst_margins(batches: Batches, samples: Mapping[Chain, Sampled], counts_failures: bool) -> list[WorstMargin]:
    margins: dict[Hashable, WorstMargin] = {}
    broken: dict[Hashable, Mask] = {}
    for batch, chain in batches:
        deviations, excesses = samples[chain]
        for row in np.flatnonzero(np.isfinite(excesses.amounts.max(axis=1, initial=-math.inf))):
            margin = _margin(batch, chain, int(row), deviations, excesses)
            key = _condition_of(margin)
            margins[key] = min(margins.get(key, margin), margin, key=lambda each: each.margin)
            if counts_failures:
                broken[key] = broken.get(key, False) | excesses.is_broken[row]
    return [each.replace(failures=int(np.sum(broken.get(key, 0)))) for key, each in margins.items()]


def with_worse_margins(found: Robustness, others: Sequence[WorstMargin]) -> Robustness:
    """With those of a search for the worst cases, wherever they leave less room."""
    margins = {_condition_of(each): each for each in found.margins}
    for other in others:
        own = margins.setdefault(_condition_of(other), other)
        if other.margin < own.margin:
            margins[_condition_of(other)] = other.replace(failures=own.failures)
    return found.replace(margins=list(margins.values()))


def _condition_of(margin: WorstMargin) -> Hashable:
    return margin.process, margin.kind, margin.condition, margin.phase, margin.allowance


def _margin(batch: str, chain: Chain, row: int, deviations: Array, excesses: ChainExcesses) -> WorstMargin:
    process, limit = chain.limits[row]
    column = excesses.amounts[row].argmax()
    pasts = (run.recipe.past for run in chain.runs if run.process_name == process and run.recipe.past)
    allowances = (past.allowance_for(limit.condition, "final" if limit.kind == "final" else "path") for past in pasts)
    return WorstMargin(
        condition=limit.text,
        kind=limit.kind,
        phase=limit.phase,
        process=process or None,
        batch=batch or None,
        margin=0.0 - float(excesses.amounts[row, column]),
        tolerance=float(excesses.allowed[row, 0]),
        allowance=next((each.excess for each in allowances if each), None),
        failures=0,
        parameters=chain.named_values(deviations[:, column]),
    )


def broken_claims(batches: Batches, worst: Mapping[Chain, WorstCases]) -> Iterator[str]:
    """Of recipes that are said to hold in the worst case."""
    for batch, chain in batches:
        deviations, excesses = cases = worst[chain]
        for column in cases.failing():
            values = ", ".join(f"{name} = {x:.6g}" for name, x in chain.named_values(deviations[:, column]).items())
            if excesses.breaks_down[column]:
                fault = "the batch cannot be followed to its end"
            else:
                fault = f"{_label(chain.limits[column][1])} is passed by {excesses.amounts[column, column]:.3g}"
            yield f"With {values}, {fault}{batch and f' in {batch}'}."


def _label(limit: Limit) -> str:
    return limit.condition.label("the limit" if limit.kind == "bound" else f"the {limit.kind} condition")


def excess_risk(found: Robustness, risk: float) -> Iterator[str]:
    """These samples, and those by which the recipes were found, each have an error."""
    error = math.sqrt(risk * (1 - risk) * (1 / max(found.samples, 1) + 1 / design_samples(risk)))
    if found.batch_failures > (risk + SAMPLES.risk_deviations * error) * found.samples:
        share = f"{found.batch_failures} of {found.samples} samples"
        yield f"A batch fails in {share}, where a share of {show(risk)} was asked for."


def design_samples(risk: float) -> int:
    """Enough to tell this share of failures to a tenth of itself."""
    return max(math.ceil(100 / risk), 1000)


def has_tails(aim: str) -> bool:
    """A worst case is that of a confidence region. Any other answer meets the whole of the distribution."""
    return aim in (RISK, NOMINAL)
