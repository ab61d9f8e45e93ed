"""The scenarios so far, and the problem that has them written out."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from dynsched.problems.arrays import Array
from dynsched.problems.errors import InputError
from dynsched.problems.expressions import names_in
from dynsched.problems.flat import FlatProcess
from dynsched.problems.parameter_sets import Ellipsoid
from dynsched.problems.results import AnyProblem
from dynsched.problems.scenarios import ProcessInScenarios, uncertain_names
from dynsched.problems.uncertain_problems import NamedProcess, linked_uses, processes_of, with_processes
from dynsched.scheduling.robust.params import PARAMS
from dynsched.verification.samples.chains import Chain, ParameterKey

Deviations = dict[ParameterKey, float]


@dataclass(eq=False)
class ScenarioSet:
    """Those of some processes that hand over to each other. A deviation of 1 stands for `reach` times its range."""

    uses: list[NamedProcess]
    scenarios: list[Deviations] = field(default_factory=list)
    reach: float = 1.0
    uncertain_hand_overs: set[str] = field(default_factory=set)

    @property
    def process_names(self) -> list[str]:
        return list(dict.fromkeys(use.name for use in self.uses))

    @property
    def has_regions(self) -> bool:
        sets = (use.process.uncertain for use in self.uses)
        return any(isinstance(part, Ellipsoid) for each in sets if each for part in each.parts)

    def distance(self, candidate: Deviations) -> float:
        """To the nearest scenario."""
        return _distance(candidate, self.scenarios)

    def add(self, needed: Iterable[Deviations], least_distance: float, likely: Sequence[Deviations] = ()) -> bool:
        """The first few that keep this distance from the earlier scenarios. Tells whether there was any.

        If there is room for `likely` ones, those go first that lie furthest from all others.
        """
        earlier = self.scenarios.copy()
        most = min(len(earlier) + PARAMS.most_added, PARAMS.most_scenarios)
        for candidate in needed:
            is_new = _distance(candidate, earlier) >= least_distance
            is_apart = _distance(candidate, self.scenarios[len(earlier) :]) >= PARAMS.near_scenario
            if is_new and is_apart and len(self.scenarios) < most:
                self.scenarios.append(candidate)
        while likely and len(self.scenarios) < most:
            furthest = max(likely, key=self.distance)
            if self.distance(furthest) < PARAMS.far_scenario:
                break
            self.scenarios.append(furthest)
        return len(self.scenarios) > len(earlier)


def deviations_of(chain: Chain, column: Array) -> Deviations:
    return dict(zip(chain.parameters, column.tolist(), strict=True))


def _distance(one: Deviations, others: Iterable[Deviations]) -> float:
    """To the nearest of them."""
    gaps = ([one.get(key, 0.0) - each.get(key, 0.0) for key in one.keys() | each.keys()] for each in others)
    return min((math.hypot(*each) for each in gaps), default=math.inf)


class ProblemScenarios:
    """A set of scenarios for each group of processes that has an uncertain parameter."""

    def __init__(self, problem: AnyProblem) -> None:
        self._problem = problem
        self.sets = [each for each in _linked(problem) if any(use.process.uncertain for use in each.uses)]
        for each in self.sets:
            _find_uncertain_hand_overs(each)

    def of(self, chain: Chain) -> ScenarioSet:
        return next(each for each in self.sets if chain.runs[0].process_name in each.process_names)

    def refuse_equalities(self) -> None:
        for each in self.sets:
            for name, process in each.uses:
                for key, text in _uncertain_equalities(process, each.uncertain_hand_overs):
                    cause = f'"{text}" cannot hold for more than one value of the uncertain parameters.'
                    forms = " or ".join(f'"{text.replace("==", sense)}"' for sense in (">=", "<="))
                    remedy = f"Write {forms}, give it a band, or ignore the uncertainty."
                    raise InputError(f"{cause} {remedy}", *(("processes", name) if name else ("process",)), key)

    def problem(self) -> AnyProblem:
        written, changed = processes_of(self._problem), {}
        for each in (each for each in self.sets if each.scenarios):
            for name in each.process_names:
                own = [{key: x for (process, key), x in one.items() if process == name} for one in each.scenarios]
                changed[name] = ProcessInScenarios(
                    **{key: getattr(written[name], key) for key in written[name].model_fields_set},
                    scenarios=own,
                    reach=each.reach,
                    uncertain_hand_overs=sorted(each.uncertain_hand_overs),
                )
        return with_processes(self._problem, changed) if changed else self._problem


def _linked(problem: AnyProblem) -> list[ScenarioSet]:
    sets: list[ScenarioSet] = []
    for chain in linked_uses(problem):
        uses = [use for stage in chain for use in stage]
        for other in [each for each in sets if any(use.name in each.process_names for use in uses)]:
            sets.remove(other)
            uses = [*other.uses, *uses]
        sets.append(ScenarioSet(uses))
    return sets


def _find_uncertain_hand_overs(linked: ScenarioSet) -> None:
    """What one process receives may make what it hands on uncertain."""
    found, count = linked.uncertain_hand_overs, -1
    while count < len(found):
        count = len(found)
        for _, process in linked.uses:
            found |= uncertain_names(process, found).intersection(process.handed_over)


def _uncertain_equalities(process: FlatProcess, hand_overs: set[str]) -> Iterator[tuple[str, str]]:
    moved = uncertain_names(process, hand_overs)
    for key, conditions in (("path", process.path), ("final", process.final)):
        for each in conditions:
            if each.sense == "==" and names_in(each.left, each.right) & moved:
                yield "phases" if each.phases else key, each.text
