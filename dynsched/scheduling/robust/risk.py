"""Recipes that fail in a stated share of the batches: those for the worst case of narrower ranges.

How much narrower follows from the replays of the last answer. A limit that decides the recipe is expected to move, in
every sample, by as much as its worst case has to.
"""

from dataclasses import dataclass

import numpy as np

from dynsched.problems.arrays import Array
from dynsched.problems.robustness import RISK, Robustness
from dynsched.scheduling.robust.params import PARAMS
from dynsched.scheduling.robust.scenario_sets import ProblemScenarios, ScenarioSet
from dynsched.scheduling.robust.worst_case import Finding, by_severity
from dynsched.solvers.run import Run
from dynsched.verification.samples.chains import Chain, ChainExcesses
from dynsched.verification.samples.sampling import Batches, design_samples, sampled
from dynsched.verification.samples.worst_cases import WorstCases, worst_cases


@dataclass
class _Bracket:
    """The reaches that have proved too short, and too long for any answer."""

    risky: float = 0.0
    impossible: float = np.inf


class RiskAim:
    patience = PARAMS.risk_share

    def __init__(self, scenarios: ProblemScenarios, risk: float, run: Run) -> None:
        self._scenarios = scenarios
        self._risk = risk
        self._stop = lambda: run.over
        self._samples: dict[Chain, ChainExcesses] = {}
        self._brackets = {each: _Bracket() for each in scenarios.sets}
        self._rounds = 0

    def judge(self, batches: Batches) -> Finding:
        known = {chain.key: each for chain, each in self._samples.items()}
        count = design_samples(self._risk)
        self._samples = {
            chain: known.get(chain.key) or sampled(chain, count, "design", True, self._stop)[1]
            for chain in dict.fromkeys(chain for _, chain in batches)
        }
        share = max(map(self._share, self._scenarios.sets))
        if share > self._risk:
            return Finding(None, asks_for_more=True, fault=f"A batch fails in {100 * share:.3g} % of the samples.")
        found = Robustness(aim=RISK, risk=self._risk, samples=0, failures=0, batch_failures=0)
        return Finding(found, any(map(self._is_too_safe, self._scenarios.sets)))

    def _chains(self, linked: ScenarioSet) -> list[Chain]:
        return [chain for chain in self._samples if self._scenarios.of(chain) is linked]

    def _share(self, linked: ScenarioSet) -> float:
        return max((float(self._samples[chain].fails.mean()) for chain in self._chains(linked)), default=0.0)

    def _is_too_safe(self, linked: ScenarioSet) -> bool:
        may_go_on = self._rounds < PARAMS.most_risk_rounds and linked.scenarios and self._chains(linked)
        return bool(may_go_on) and self._share(linked) < PARAMS.risk_reached * self._risk

    def prepare_another_round(self, has_answer: bool) -> bool:
        self._rounds += 1
        if self._rounds > 2 * PARAMS.most_risk_rounds:
            return False
        change = self._adjust if has_answer else self._retreat
        return any([change(each) for each in self._scenarios.sets])  # noqa: C419 (every set has its turn)

    def _retreat(self, linked: ScenarioSet) -> bool:
        """Halfway back to the ranges that were too narrow."""
        bracket = self._brackets[linked]
        if not linked.scenarios or linked.reach < 1.05 * bracket.risky:
            return False
        bracket.impossible, linked.reach = linked.reach, (bracket.risky + linked.reach) / 2
        return True

    def _adjust(self, linked: ScenarioSet) -> bool:
        is_risky = self._share(linked) > self._risk
        if not is_risky and not self._is_too_safe(linked):
            return False
        now = linked.reach if linked.scenarios else 0.0
        bracket = self._brackets[linked]
        bracket.risky = max(bracket.risky, now) if is_risky else bracket.risky
        longest = min(PARAMS.longest_reach if linked.has_regions else 1.0, (now + bracket.impossible) / 2)
        reaches = np.linspace(0, longest, PARAMS.reaches)
        worst = {chain: worst_cases(chain, now or 1.0, self._stop) for chain in self._chains(linked)}
        along = {chain: self._along(chain, cases, reaches) for chain, cases in worst.items()}
        reach = self._reach_for_the_risk(along, reaches, now)
        reach = max(reach, min(1.02 * now, longest)) if is_risky else reach
        at_reach = {
            chain: WorstCases(each.deviations, chain.excesses(each.deviations, reach, self._stop))
            for chain, each in worst.items()
        }
        has_more = linked.add(by_severity(at_reach), PARAMS.near_scenario)
        has_moved = bool(linked.scenarios) and abs(reach - now) > 0.005 * now
        linked.reach = reach
        return has_more or has_moved

    def _along(self, chain: Chain, cases: WorstCases, reaches: Array) -> Array:
        """Each limit's excess at these shares of the way to its worst case."""
        count = len(chain.limits)
        points = (cases.deviations[:, :count, None] * reaches).reshape(len(cases.deviations), -1)
        amounts = chain.excesses(points, 1.0, self._stop).amounts.reshape(count, count, len(reaches))
        own: Array = np.maximum.accumulate(amounts[np.arange(count), np.arange(count)], axis=1)
        return own

    def _reach_for_the_risk(self, along: dict[Chain, Array], reaches: Array, now: float) -> float:
        low, high = 0.0, float(reaches[-1])
        for _ in range(20):
            middle = (low + high) / 2
            share = max(self._expected_share(chain, each, reaches, now, middle) for chain, each in along.items())
            low, high = (middle, high) if share > PARAMS.risk_aim * self._risk else (low, middle)
        return high

    @np.errstate(invalid="ignore")  # a limit that lies in the past has no finite excess
    def _expected_share(self, chain: Chain, along: Array, reaches: Array, now: float, reach: float) -> float:
        amounts, allowed, breaks_down, _ = self._samples[chain]
        present, wanted = (np.c_[[np.interp(at, reaches, row) for row in along]] for at in (now, reach))
        shifts = np.where(present > -PARAMS.active * allowed, wanted, np.maximum(wanted, 0.0))
        return float(((amounts - np.nan_to_num(shifts, neginf=0.0) > allowed).any(axis=0) | breaks_down).mean())

    def assumption(self) -> str | None:
        reaches = [each.reach for each in self._scenarios.sets if each.scenarios]
        if not reaches:
            return None
        return f"the risk is kept by recipes that hold over {100 * max(reaches):.3g} % of the uncertainty"
