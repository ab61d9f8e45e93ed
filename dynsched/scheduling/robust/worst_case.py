"""Recipes for every value of the parameters: each worst case that breaks a limit becomes a scenario."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from dynsched.problems.robustness import WORST_CASE, Robustness
from dynsched.scheduling.robust.params import PARAMS
from dynsched.scheduling.robust.scenario_sets import Deviations, ProblemScenarios, ScenarioSet, deviations_of
from dynsched.solvers.run import Run
from dynsched.verification.samples.chains import Chain
from dynsched.verification.samples.sampling import Batches, broken_claims, worst_margins
from dynsched.verification.samples.worst_cases import WorstCases, worst_cases


class Finding(NamedTuple):
    """Of one answer. It `asks_for_more` if other scenarios promise one that holds, or a better one."""

    robustness: Robustness | None  # None unless it holds
    asks_for_more: bool
    fault: str = ""


class Aim(Protocol):
    """What recipes are to withstand."""

    patience: float  # the share of the time left that a round gets before its answer is judged

    def judge(self, batches: Batches) -> Finding:
        """It changes no scenario."""

    def prepare_another_round(self, has_answer: bool) -> bool:
        """From what was judged last, or from a round without an answer. False if nothing can be changed."""

    def assumption(self) -> str | None:
        """What a bound on the problem with these scenarios has to assume, to be one for the aim."""


class WorstCaseAim:
    patience = 0.0

    def __init__(self, scenarios: ProblemScenarios, is_a_plant: bool, run: Run) -> None:
        self._scenarios = scenarios
        self._run = run
        self._known: dict[bytes, WorstCases] = {}
        self._failed: dict[Chain, WorstCases] = {}
        self._rounds = 0
        self._is_a_plant = is_a_plant
        self._share = 1.0 if is_a_plant else PARAMS.exact_share
        self._holds = False

    def judge(self, batches: Batches) -> Finding:
        for _, chain in batches:
            if chain.key not in self._known:
                self._known[chain.key] = worst_cases(chain, 1.0, lambda: self._run.over)
        worst = {chain: self._known[chain.key] for _, chain in batches}
        self._failed = {chain: cases for chain, cases in worst.items() if cases.failing(self._share)}
        self._holds = (fault := next(broken_claims(batches, worst), None)) is None
        if fault:
            return Finding(None, asks_for_more=True, fault=fault)
        margins = worst_margins(batches, worst, counts_failures=False)
        found = Robustness(aim=WORST_CASE, samples=0, failures=0, batch_failures=0, margins=margins)
        return Finding(found, asks_for_more=bool(self._failed))

    def prepare_another_round(self, has_answer: bool) -> bool:
        if not has_answer:
            return False
        self._rounds += 1
        has_changed = False
        for linked in self._scenarios.sets:
            if failed := {chain: each for chain, each in self._failed.items() if self._scenarios.of(chain) is linked}:
                has_changed |= self._mend(linked, failed)
        return has_changed

    def _mend(self, linked: ScenarioSet, failed: dict[Chain, WorstCases]) -> bool:
        """In a plant, a further round costs more than a further scenario or a slightly wider region."""
        needed, before = by_severity(failed, self._share), linked.reach
        if linked.has_regions and not self._holds:
            is_near = all(linked.distance(each) < PARAMS.widening_distance for each in needed)
            may_widen = self._is_a_plant or self._rounds > PARAMS.exact_rounds
            if self._is_a_plant and not linked.scenarios:
                linked.reach = PARAMS.first_reach_in_a_plant
            elif (is_near and may_widen) or self._rounds > PARAMS.patient_rounds:
                linked.reach = next((each for each in PARAMS.wider_reaches if each > before), before)
        likely = _worst_at_other_times(failed) if self._is_a_plant else []
        distance = PARAMS.near_scenario if self._holds else PARAMS.same_scenario
        return linked.add(needed, distance, likely) or linked.reach > before

    def assumption(self) -> str | None:
        reach = max(each.reach for each in self._scenarios.sets)
        return f"the recipes hold in a confidence region that is {100 * (reach - 1):.2g} % wider" if reach > 1 else None


def by_severity(failed: dict[Chain, WorstCases], share: float = 1.0) -> list[Deviations]:
    """The worst cases that are needed to keep within this share of the tolerances, the gravest first."""
    found = [each for chain, cases in failed.items() for each in _needed(chain, cases, share)]
    return [deviations for _, deviations in sorted(found, key=lambda each: -each[0])]


def _worst_at_other_times(failed: dict[Chain, WorstCases]) -> list[Deviations]:
    """Once a limit holds where it was passed most, these are likely to be the next worst cases."""
    return [
        deviations_of(chain, column)
        for chain, (deviations, excesses) in failed.items()
        for column in deviations.T[(excesses.leading > PARAMS.grave_excess * excesses.allowed).any(axis=0)]
    ]


def _needed(chain: Chain, cases: WorstCases, share: float) -> Iterator[tuple[float, Deviations]]:
    """A worst case that is about as bad for other limits stands for those too. Each has its excess in tolerances."""
    amounts, allowed, breaks_down, _ = cases.excesses
    open_rows = [column for column in cases.failing(share) if column < len(amounts) and not breaks_down[column]]
    for column in (each for each in cases.failing(share) if breaks_down[each]):
        yield 0.0, deviations_of(chain, cases.deviations[:, column])
    covers = amounts >= PARAMS.covered_share * np.diagonal(amounts)[:, None]
    while open_rows:
        column = max(open_rows, key=lambda each: covers[open_rows, each].sum())
        yield float(amounts[column, column] / allowed[column, 0]), deviations_of(chain, cases.deviations[:, column])
        open_rows = [row for row in open_rows if not covers[row, column]]
