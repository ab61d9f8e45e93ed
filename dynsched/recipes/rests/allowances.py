"""The least by which the rest of a batch has to pass its limits. Path conditions go before final ones."""

import math
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from dynsched.collocation import multistart
from dynsched.collocation.optimiser import RecipeOptimiser
from dynsched.problems.arrays import Array
from dynsched.problems.expressions import WHEN, Condition, Node, call, in_pairs
from dynsched.problems.flat import FlatProcess, FlatState, FlatVariable
from dynsched.problems.schedules import Allowance, Recipe
from dynsched.recipes.joint_process import during
from dynsched.recipes.rests.params import PARAMS
from dynsched.recipes.rests.relaxing import key_of, loosened, with_allowances, with_bounds_as_conditions
from dynsched.recipes.rests.rest_process import OF_AN_EVENT
from dynsched.solvers.run import Run, StoppedError
from dynsched.verification.replay import Excess, Replay, replay
from dynsched.verification.tolerances import TOLERANCES

PATH_EXCESS = "(the integral of the excess)"


class Concession(NamedTuple):
    """The allowances, and a recipe that passes with them. It is None if none was found."""

    allowances: list[Allowance]
    recipe: Recipe | None


def least_concession(process: FlatProcess, planned: Recipe, run: Run, for_plant: bool) -> Concession:
    """`planned` is how the earlier plan would go on. If that passes, nothing is solved."""
    return _Conceding(process, planned, run, for_plant).least()


class _Conceding:
    def __init__(self, process: FlatProcess, planned: Recipe, run: Run, for_plant: bool) -> None:
        self._process = process
        self._run = run
        self._for_plant = for_plant
        self._planned = replay(process, planned)
        self._at_the_start = dict(_excesses_at_the_start(self._planned))

    def least(self) -> Concession:
        planned, at_the_start = self._planned, self._at_the_start
        if planned.ok:
            return Concession(list(at_the_start.values()), planned.recipe)
        broken = {key_of(each.condition) for each in _path_excesses(planned) if _is_beyond(each)}
        if not broken:
            return self._with_least_misses(at_the_start, planned.recipe)
        recipe = self._least_path_excess(broken)
        needed = at_the_start | dict(self._path_allowances(replay(self._process, recipe), broken))
        if needed.keys() != at_the_start.keys():
            # A limit that holds at the start may still be kept by a shorter batch, which that search rules out.
            strict = self._with_least_misses(at_the_start, recipe)
            if strict.recipe is not None and all(each.kind == "path" for each in strict.allowances):
                return strict
        return self._with_least_misses(needed, recipe)

    def _least_path_excess(self, broken: Collection[str]) -> Recipe:
        """With no final conditions. The batch lasts as long as planned or longer, or stopping it would be best."""
        others = [each for key, each in self._at_the_start.items() if key not in broken]
        process = with_bounds_as_conditions(with_allowances(self._process, others), broken)
        terms = [_excess_rate(each) for each in _path_excesses(self._planned) if key_of(each.condition) in broken]
        least = min(max(self._planned.recipe.duration, process.duration.low), process.duration.high)
        process = replace(
            process,
            duration=replace(process.duration, low=least),
            states=process.states | {PATH_EXCESS: FlatState(initial=0.0, rate=in_pairs("+", terms), is_added=True)},
            path=tuple(each for each in process.path if key_of(each) not in broken),
            final=tuple(each for each in process.final if each.where == OF_AN_EVENT),
        )
        best, lowest = self._planned.recipe, math.inf
        for recipe in self._minimising(process, PATH_EXCESS):
            found = replay(process, recipe)
            if found.ok and found.final(PATH_EXCESS) < lowest:
                best, lowest = recipe.model_copy(update={"collocation": None}), found.final(PATH_EXCESS)
                if not any(map(_is_beyond, _path_excesses(replay(self._process, best)))):
                    break
        return best

    def _path_allowances(self, found: Replay, keys: Collection[str]) -> Iterator[tuple[str, Allowance]]:
        for key in keys:
            own = [each for each in _path_excesses(found) if key_of(each.condition) == key and _is_beyond(each)]
            if not own:
                continue
            worst = max(abs(each.amount) for each in own)
            first = self._at_the_start[key].excess if key in self._at_the_start else 0.0
            excess = max(worst + PARAMS.path_room * (worst - first), first)
            back = max(_time_of_return(found, each) for each in own)
            yield key, Allowance(condition=key, kind="path", excess=excess, until=back if back < math.inf else None)

    def _with_least_misses(self, of_the_path: dict[str, Allowance], known: Recipe) -> Concession:
        allowances = [of_the_path[key] for key in sorted(of_the_path)]
        process = with_allowances(self._process, allowances)
        best = replay(process, known)
        if best.ok:
            return Concession(allowances, known)
        for recipe in self._minimising(*_with_free_misses(process, best)):
            decisions = {name: recipe.decisions[name] for name in process.decisions}
            found = replay(process, recipe.model_copy(update={"decisions": decisions}))
            if found.ok:
                return Concession(allowances, found.recipe)
            best = min(best, found, key=_sum_of_misses)
        if math.isinf(_sum_of_misses(best)) or self._run.over:  # a miss that more time might mend is not granted
            return Concession(allowances, None)
        misses: dict[str, float] = {}
        for each in filter(_is_beyond, _final_excesses(best)):
            key = key_of(each.condition)
            misses[key] = max(misses.get(key, 0.0), abs(each.amount) + PARAMS.final_room * each.allowed)
        allowances += [Allowance(condition=key, kind="final", excess=miss) for key, miss in misses.items()]
        return Concession(allowances, best.recipe)

    def _minimising(self, process: FlatProcess, objective: Node) -> Iterator[Recipe]:
        """The optimum on each mesh in turn."""
        high = process.duration.high
        if math.isinf(high):
            high = PARAMS.longest_factor * max(self._planned.recipe.duration, process.duration.low)
        process = replace(
            process,
            duration=replace(process.duration, high=high),
            amount=objective,
            cost=None,
            impact=None,
            minimises_amount=True,
        )
        starts = self._run.options.starts or multistart.PARAMS.starts
        with suppress(StoppedError):
            optima = RecipeOptimiser(process, self._run, self._for_plant).rounds({"amount": -1.0}, starts=starts)
            yield from (each.recipe for each in islice(optima, PARAMS.most_meshes))


def _with_free_misses(process: FlatProcess, known: Replay) -> tuple[FlatProcess, Node]:
    """Each final condition gets a decision for its miss, as a share of its scale. Also gives the sum of those."""
    scales = {key_of(each): 1.0 for each in process.final if each.where != OF_AN_EVENT}
    scales |= {key_of(each.condition): each.allowed / TOLERANCES.final for each in _final_excesses(known)}
    names = {key: f"miss of {key}" for key in scales}
    rooms: dict[str, Node] = {key: call("*", scales[key], name) for key, name in names.items()}
    miss = FlatVariable(low=0.0, guess=known.final_excess)
    final = tuple(loosened(process.final, rooms))
    decisions = process.decisions | dict.fromkeys(names.values(), miss)
    # The 1 keeps the objective's scale where nothing is missed.
    return replace(process, decisions=decisions, final=final), in_pairs("+", [1.0, *names.values()])


def _sum_of_misses(found: Replay) -> float:
    """In tolerances. It is infinite if the recipe has any other fault."""
    missed = list(filter(_is_beyond, _final_excesses(found)))
    if len(found.violations) > len(missed):
        return math.inf
    return sum(abs(each.amount) / each.allowed for each in missed)


def _excesses_at_the_start(found: Replay) -> Iterator[tuple[str, Allowance]]:
    """Those that no control or decision can take back at once, however small. A key's largest comes last."""
    process, series = found.process, found.series
    if series is None or not len(found.times):
        return
    free = {*process.controls, *process.chosen}
    equations = [side for each in process.algebraics.values() for side in (each.condition.left, each.condition.right)]
    if process.depends_on(*equations) & free:
        free |= process.algebraics.keys()
    first_phase = 1 if any(state.phases for state in process.states.values()) else 0
    excesses = []
    for condition in (*(each for _, each in process.limits()), *process.path):
        is_settled = process.depends_on(condition.left, condition.right).isdisjoint(free)
        if is_settled and (condition.phases is None or first_phase in condition.phases):
            values = _excess_along(found, condition)
            tolerance = TOLERANCES.path * max(series.size(condition.left), series.size(condition.right))
            if (at_first := next(iter(values[values > -math.inf]), 0.0)) > 0:
                excesses.append((float(at_first) + PARAMS.rounding_room * tolerance, key_of(condition)))
    yield from ((key, Allowance(condition=key, kind="path", excess=excess)) for excess, key in sorted(excesses))


def _time_of_return(found: Replay, excess: Excess) -> float:
    """From when a path condition holds again, with some room. It is infinite if it is still broken at its end."""
    values = _excess_along(found, excess.condition)
    samples = np.flatnonzero(values > -math.inf)
    last = np.flatnonzero(values > excess.allowed).max(initial=samples[0])
    if last == samples[-1]:
        return math.inf
    (since, until), (above, below) = found.times[last : last + 2], values[last : last + 2]
    back = float(since + (until - since) * above / (above - min(below, 0.0)))
    return back + PARAMS.path_room * (back - float(found.times[samples[0]]))


def _excess_along(found: Replay, condition: Condition) -> Array:
    """It is minus infinity outside the condition's phases."""
    assert found.series is not None
    values = found.series(_excess_tree(condition))
    return values if condition.phases is None else np.where(found.series(during(condition.phases)), values, -math.inf)


def _excess_tree(condition: Condition) -> Node:
    difference = call("-", condition.left, condition.right)
    return call("abs", difference) if condition.sense == "==" else difference


def _excess_rate(excess: Excess) -> Node:
    """As a share of the condition's scale."""
    condition = excess.condition
    rate = call("*", TOLERANCES.path / excess.allowed, call("max", _excess_tree(condition), 0.0))
    return rate if condition.phases is None else call(WHEN, during(condition.phases), rate)


def _is_beyond(excess: Excess) -> bool:
    return excess.size > excess.allowed


def _path_excesses(found: Replay) -> list[Excess]:
    return [each for each in found.excesses if not each.is_final]


def _final_excesses(found: Replay) -> list[Excess]:
    """Of the conditions that the user has written."""
    return [each for each in found.excesses if each.is_final and each.condition.where != OF_AN_EVENT]
