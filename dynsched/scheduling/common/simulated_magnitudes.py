"""The typical amount, money and impact of a plant with processes, whose own numbers do not show what those yield."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from statistics import geometric_mean

import numpy as np

from dynsched.collocation.guess import GuessParams
from dynsched.collocation.outcome import Outcome
from dynsched.collocation.steady import at_level, settings_of, simulate_steady
from dynsched.problems.flat import FlatProcess
from dynsched.problems.hand_overs import chains_of
from dynsched.problems.magnitudes import Magnitudes, magnitudes_of
from dynsched.problems.network import NetworkPlant
from dynsched.problems.sequential import SequentialPlant
from dynsched.problems.stages import Route, Step
from dynsched.recipes.joint_process import joined, parts_of
from dynsched.solvers.run import Options, Run

MOST_SECONDS = 5.0  # for all the simulations. Sizes that stay unknown leave the units as they were written


def simulated_magnitudes(plant: SequentialPlant | NetworkPlant, *, thorough: bool) -> Magnitudes:
    """Those of the batch that counts most. One that is 0 is not known.

    Each process is simulated with its controls in the middle of their ranges, and if `thorough` near both ends too.
    """
    stated = magnitudes_of(plant)
    batches = _SteadyBatches(GuessParams.levels if thorough else GuessParams.levels[:1], stated.time)
    if isinstance(plant, NetworkPlant):
        return _of_network(plant, stated, batches)
    return _of_routes(plant, stated, batches)


@lru_cache(maxsize=64)
def largest_amount(process: FlatProcess) -> float:
    return _SteadyBatches(GuessParams.levels, typical_duration=1.0).largest_outcome(process).amount


class _SteadyBatches:
    def __init__(self, levels: tuple[float, ...], typical_duration: float) -> None:
        self._levels = levels
        self._typical_duration = typical_duration
        self._run = Run(Options(time_limit=MOST_SECONDS))

    def largest_outcome(self, process: FlatProcess) -> Outcome[float]:
        duration = process.duration.high
        if duration == math.inf:
            duration = max(process.duration.low, self._typical_duration)
        free, outcomes = settings_of(process), []
        for level in self._levels:
            values = {name: at_level(limits, level, 1.0) for name, limits in free.items()}
            outcomes.append(simulate_steady(process, values, self._run, duration).outcome)
        return Outcome(*np.abs(np.nan_to_num(outcomes, posinf=0, neginf=0)).max(axis=0).tolist())


def _of_network(plant: NetworkPlant, stated: Magnitudes, batches: _SteadyBatches) -> Magnitudes:
    money = [abs(material.price) * stated.amount for material in plant.materials.values()]
    money += [abs(mode.cost) for mode in plant.modes()]
    for mode in {mode.process_name: mode for mode in plant.modes()}.values():
        if mode.process is not None:
            money.append(batches.largest_outcome(mode.process_at(mode.largest)).cost)
    return stated._replace(money=max(money))


def _with_joint_processes(route: Route) -> Iterator[Step]:
    """A process that starts from another's end cannot be simulated by itself. One path stands for its chain."""
    chains = {chain[-1]: chain for chain in chains_of(route)}
    chained = {number for chain in chains.values() for number in chain}
    for number, stage in enumerate(route):
        yield from (replace(step, process=None) if number in chained else step for step in stage.values())
        if number in chains:
            steps = [next(iter(route[each].values())) for each in chains[number]]
            names = [step.process_name or "" for step in steps]
            process = joined(parts_of([step.process for step in steps if step.process], names))
            yield replace(steps[-1], process=process, process_name=" ".join(names))


def _of_routes(plant: SequentialPlant, stated: Magnitudes, batches: _SteadyBatches) -> Magnitudes:
    outcomes: dict[str | None, Outcome[float]] = {}
    amounts = []
    money = [0.0]
    impacts = [0.0]
    for name, product in plant.products.items():
        amount = product.amount
        for step in _with_joint_processes(plant.route(name)):
            money.append(abs(step.cost))
            impacts.append(abs(step.impact))
            if step.process is None:
                continue
            if step.process_name not in outcomes:
                outcomes[step.process_name] = batches.largest_outcome(step.process)
            if step.process.amount is not None:
                amount = outcomes[step.process_name].amount
        amounts.append(amount)
        money += [abs(product.price) * amount, abs(product.cost)]
        impacts.append(abs(product.impact))
    money += [outcome.cost for outcome in outcomes.values()]
    impacts += [outcome.impact for outcome in outcomes.values()]
    typical_amount = geometric_mean(amounts) if all(amounts) else 0.0
    return stated._replace(amount=typical_amount, money=max(money), impact=max(impacts))
