"""The recipes of an answer that uncertain parameters affect. Those that hand over to each other form one chain."""

import hashlib
import logging
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dynsched.problems.arrays import Array, Mask
from dynsched.problems.control import ControlProblem
from dynsched.problems.expressions import names_in
from dynsched.problems.flat import FlatProcess
from dynsched.problems.hand_overs import chains_of
from dynsched.problems.network import NetworkPlant
from dynsched.problems.parser import PREVIOUS
from dynsched.problems.results import ResultData
from dynsched.problems.scenarios import uncertain_names
from dynsched.problems.schedules import Recipe
from dynsched.problems.sequential import SequentialPlant
from dynsched.verification.confirmation import Replayed
from dynsched.verification.margins import Limit, limits_of
from dynsched.verification.network.units import label
from dynsched.verification.params import SAMPLES
from dynsched.verification.recipes import Replays
from dynsched.verification.replay import Excess, replay
from dynsched.verification.samples.ensemble import SampleExcesses, replay_together
from dynsched.verification.samples.marching import SamplesStoppedError, StepControl
from dynsched.verification.samples.ramps import with_ramps

log = logging.getLogger(__name__)

NOTHING = "nothing varies"  # an input that no expression uses, which gives a certain process the number of samples
ParameterKey = tuple[str, str]  # the names of a process and of its parameter
Stop = Callable[[], bool]


class RecipeRun(NamedTuple):
    process_name: str
    process: FlatProcess
    recipe: Recipe


class ChainExcesses(NamedTuple):
    """By how much each limit is passed in each sample, and how much the verifier allows."""

    amounts: Array
    allowed: Array  # a column
    breaks_down: Mask  # of each sample
    leading: Array  # as `amounts`, but only from the times at which a sample is the worst of all

    def of(self, columns: Sequence[int]) -> "ChainExcesses":
        kept = list(columns)
        return ChainExcesses(self.amounts[:, kept], self.allowed, self.breaks_down[kept], self.leading[:, kept])

    def joined(self, other: "ChainExcesses") -> "ChainExcesses":
        """The others are the worst only among themselves."""
        amounts, breaks_down = np.hstack([self.amounts, other.amounts]), np.append(self.breaks_down, other.breaks_down)
        leading = np.hstack([self.leading, np.full_like(other.leading, -math.inf)])
        return ChainExcesses(amounts, self.allowed, breaks_down, leading)

    @property
    def is_broken(self) -> Mask:
        broken: Mask = self.amounts > self.allowed
        return broken

    @property
    def fails(self) -> Mask:
        failing: Mask = self.is_broken.any(axis=0) | self.breaks_down
        return failing


@dataclass(frozen=True, eq=False)
class Chain:
    """Deviations have a row for each of its `parameters`, and a column for each sample."""

    runs: tuple[RecipeRun, ...]
    replays: Replays

    @cached_property
    def key(self) -> bytes:
        texts = (each.process_name + each.process.digest + each.recipe.model_dump_json() for each in self.runs)
        return hashlib.sha256("".join(texts).encode()).digest()

    @cached_property
    def parameters(self) -> list[ParameterKey]:
        sets = ((run.process_name, run.process.uncertain) for run in self.runs)
        return list(dict.fromkeys((process, name) for process, each in sets if each for name in each.names))

    def rows_of(self, run: RecipeRun) -> list[int]:
        names = run.process.uncertain.names if run.process.uncertain else ()
        return [self.parameters.index((run.process_name, name)) for name in names]

    @cached_property
    def _affected(self) -> list[list[Limit]]:
        """For each run, the limits that differ from one sample to another."""
        found, handed_over = [], set[str]()
        for run in self.runs:
            moved = uncertain_names(run.process, handed_over)
            limits = limits_of(run.process)
            found.append([each for each in limits if names_in(each.condition.left, each.condition.right) & moved])
            handed_over = moved.intersection(run.process.handed_over)
        return found

    @cached_property
    def limits(self) -> list[tuple[str, Limit]]:
        """Those that the excesses have rows for, each after the name of its process."""
        return [
            (run.process_name, each) for run, limits in zip(self.runs, self._affected, strict=True) for each in limits
        ]

    def inside(self, deviations: Array) -> Array:
        deviations = deviations.copy()
        for run in self.runs:
            if run.process.uncertain:
                deviations[self.rows_of(run)] = run.process.uncertain.inside(deviations[self.rows_of(run)])
        return deviations

    def named_values(self, deviations: Array) -> dict[str, float]:
        """The parameters in one sample. In a chain of several processes, each has that of its own before its name."""
        found: dict[str, float] = {}
        for run in self.runs:
            if uncertain := run.process.uncertain:
                values = uncertain.values(deviations[self.rows_of(run), None])[:, 0].tolist()
                prefix = f"{run.process_name}." if len(self.runs) > 1 else ""
                found |= {prefix + name: value for name, value in zip(uncertain.names, values, strict=True)}
        return found

    def excesses(self, deviations: Array, reach: float, stop: Stop, one_by_one: bool = False) -> ChainExcesses:
        """`one_by_one` asks for the usual replay, which is slower and more accurate."""
        deviations = np.hstack([np.zeros((len(deviations), 1)), deviations])
        amounts, allowed, leading = [], [], []
        breaks_down = np.zeros(deviations.shape[1], dtype=bool)
        received: dict[str, Array] = {}
        for run, limits in zip(self.runs, self._affected, strict=True):
            process = run.process
            given = {name: received[name.removeprefix(PREVIOUS)] for name in process.previous}
            if uncertain := process.uncertain:
                values = uncertain.values(deviations[self.rows_of(run)], reach)
                given |= {process.varying[name]: row for name, row in zip(uncertain.names, values, strict=True)}
            sampled = _SampledRun(run, limits, self.replays.for_a_method(process, run.recipe), stop)
            found = sampled.excesses(given or {NOTHING: np.zeros(len(breaks_down))}, one_by_one)
            breaks_down |= found.is_lost | np.isnan(found.amounts).any(axis=0)
            amounts.append(np.where(np.isnan(found.amounts), -math.inf, found.amounts))
            allowed.append(sampled.allowed)
            leading.append(found.leading)
            received = found.handed_over
        every = ChainExcesses(np.vstack(amounts), np.concatenate(allowed)[:, None], breaks_down, np.vstack(leading))
        return every.of(range(1, len(breaks_down)))


class _SampledRun:
    """The samples go together as far as that agrees with the usual replay, which takes the others one by one."""

    def __init__(self, run: RecipeRun, limits: Sequence[Limit], nominal: Replayed, stop: Stop) -> None:
        self._run = run
        self._limits = limits
        self._nominal = nominal
        self._stop = stop
        self._usual, self.allowed = self._figures(nominal.excesses)

    def _figures(self, excesses: Sequence[Excess]) -> tuple[Array, Array]:
        """Each limit's excess, and what is allowed. A limit that lies in the batch's past has no excess."""
        by_limit = {(each.condition, each.is_final): each for each in excesses}
        found = [by_limit.get((each.condition, each.kind == "final")) for each in self._limits]
        amounts = [-math.inf if each is None else each.size for each in found]
        return np.array(amounts), np.array([0.0 if each is None else each.allowed for each in found])

    def excesses(self, given: Mapping[str, Array], one_by_one: bool) -> SampleExcesses:
        found = None if one_by_one else self._together(given)
        if found is None:
            count = len(next(iter(given.values())))
            handed_over = {name: np.full(count, math.nan) for name in self._run.process.handed_over}
            leading = np.full((len(self._limits), count), -math.inf)
            found = SampleExcesses(np.full_like(leading, math.nan), np.ones(count, bool), handed_over, leading)
        breakdowns = 0
        for number, column in enumerate(np.flatnonzero(found.is_lost)):
            if number == breakdowns == SAMPLES.confirmed_breakdowns and not found.is_lost.all():
                break  # the others are lost for the same cause
            self._replay_one({name: float(row[column]) for name, row in given.items()}, found, int(column))
            breakdowns += bool(found.is_lost[column])
        return found

    def _together(self, given: Mapping[str, Array]) -> SampleExcesses | None:
        name, process, recipe = self._run
        if not process.depends_on(*(event.at for event in process.events)).isdisjoint(given):
            log.info("An event's time in %s varies with the samples, so each is replayed.", name or "the process")
            return None
        known, sizes = np.isfinite(self._usual), np.abs(self._nominal.final)
        allowed = SAMPLES.agreement * self.allowed[known] + SAMPLES.agreement_far_off * np.abs(self._usual[known])
        usual, fine = SAMPLES.tolerances
        best = None
        # The steps have to be far more accurate than a ramp is wide.
        for variant, tolerance in dict.fromkeys([(process, usual), (process, fine), (with_ramps(process), fine)]):
            found = replay_together(variant, recipe, self._limits, given, sizes, StepControl(tolerance, self._stop))
            agrees = not found.is_lost[0] and (np.abs(found.amounts[known, 0] - self._usual[known]) <= allowed).all()
            if agrees and (best is None or found.is_lost.sum() < best.is_lost.sum()):
                best = found
            if best is not None and (best.is_lost.mean() <= SAMPLES.most_lost or with_ramps(process) == process):
                break
        if best is not None:
            return best
        cause = "break down" if found.is_lost[0] else "miss the usual replay at the nominal values"
        log.info("Integrated together, the samples of %s %s, so each is replayed.", name or "the process", cause)
        return None

    def _replay_one(self, values: Mapping[str, float], found: SampleExcesses, column: int) -> None:
        if not all(map(math.isfinite, values.values())):
            return  # the process before it has broken down
        _, process, recipe = self._run
        previous = {name.removeprefix(PREVIOUS): values[name] for name in process.previous}
        parameters = {name: values.get(name, usual) for name, usual in process.parameters.items()}
        recipe = recipe.model_copy(update={"previous": previous, "collocation": None})
        replayed = replay(replace(process, parameters=parameters), recipe, stop=self._stop)
        if self._stop():
            raise SamplesStoppedError
        found.is_lost[column] = bool(replayed.failure or replayed.undefined)
        if not replayed.failure:
            found.amounts[:, column] = self._figures(replayed.excesses)[0]
        for name, row in found.handed_over.items():
            row[column] = replayed.final(name)


def chains_in(result: ResultData, replays: Replays) -> list[tuple[str, Chain]]:
    """Each after the name of its batch. Equal chains are one object, and those that are over are left out."""
    known: dict[bytes, Chain] = {}
    found = []
    for batch, runs in _linked_runs(result):
        past = runs[-1].recipe.past
        if any(run.process.uncertain for run in runs) and (past is None or past.until < runs[-1].recipe.duration):
            chain = Chain(tuple(runs), replays)
            found.append((batch, known.setdefault(chain.key, chain)))
    return found


def _linked_runs(result: ResultData) -> Iterator[tuple[str, list[RecipeRun]]]:
    problem = result.problem
    if isinstance(problem, ControlProblem) and result.recipe is not None:
        yield "", [RecipeRun("", problem.flat(), result.recipe)]
    elif isinstance(problem, NetworkPlant):
        modes = {mode.key: mode for mode in problem.modes()}
        for batch in result.batches:
            if (mode := modes[batch.task, batch.unit]).process is not None:
                yield label(batch), [RecipeRun(mode.process_name or "", mode.process_at(batch.size), batch.recipe)]
    elif isinstance(problem, SequentialPlant):
        routes = {product: problem.route(product) for product in {batch.product for batch in result.batches}}
        for batch in result.batches:
            route, runs = routes[batch.product], {}
            for number, task in enumerate(batch.tasks):
                if (step := route[number][task.unit]).process is not None:
                    runs[number] = RecipeRun(step.process_name or "", step.process, task.recipe)
            linked = [[runs.pop(number) for number in chain] for chain in chains_of(route)]
            yield from ((batch.id, each) for each in (*linked, *([run] for run in runs.values())))
