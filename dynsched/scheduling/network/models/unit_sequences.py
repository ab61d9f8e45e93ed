"""A proven bound in continuous time, from each unit's own sequence of batches.

Each unit has as many positions as a better schedule could fill, and a binary for each pair of flows says which comes
first. So no number of time points is assumed. Limits on resources are left out, and energy is paid at its lowest price,
which keeps the model a relaxation.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, pairwise, product
from typing import NamedTuple

from dynsched.problems.network_tasks import Mode
from dynsched.scheduling.network.instance import NetworkInstance
from dynsched.scheduling.network.models.balances import Balances
from dynsched.scheduling.network.models.capacity import most_batches
from dynsched.scheduling.network.models.least_bills import least_energy_cost, most_earned
from dynsched.scheduling.network.models.retiming import retime_and_submit
from dynsched.scheduling.network.models.time_points.units import StartPoint, UnitRules, add_batch, together
from dynsched.scheduling.network.schedule import NetworkSchedule, PlannedBatch
from dynsched.scheduling.network.state import NetworkState
from dynsched.solvers.milp.highs import BRANCH_AT_ONCE, solve_milp
from dynsched.solvers.milp.model import Effort, Expr, Key, LinearModel, Solution, negate, total
from dynsched.solvers.run import Run

MOST_POSITIONS = 60  # over all units; beyond it the model bounds no better than the totals do


class TankFlow(NamedTuple):
    """Into one material's tank, or out of it."""

    key: Key
    time: Expr
    amount: Expr
    most: float


UnitSequence = list[TankFlow]  # in sequence: those of one unit, or the dated ones


def bound_by_sequences(state: NetworkState, run: Run, share: float, *, offers: bool) -> Iterator[None]:
    """Bound what can beat the incumbent, in a share of the time left. With `offers`, better schedules are kept."""
    instance = state.instance
    incumbent = state.incumbent
    score = state.incumbent.score
    if incumbent.best is None or instance.plant.objective == "stock":
        return
    positions = {
        unit: most_batches(instance, dict.fromkeys(modes, 1), score, run) for unit, modes in instance.units.items()
    }
    if sum(positions.values()) > MOST_POSITIONS:
        return
    built = SequenceModel(instance, {unit: int(count) for unit, count in positions.items() if count})

    def post(solution: Solution) -> None:
        if offers and solution.values is not None:
            retime_and_submit(state, built.schedule(solution), run)
        incumbent.post_bound(solution.bound)

    effort = Effort(gap=incumbent.gap / 2, better_than=score + 1e-7 * (1 + abs(score)))
    listen = post if run.threads > 1 else None
    post(solve_milp(built.model, run.part(share * run.remaining), effort, listen, BRANCH_AT_ONCE))
    yield


class SequenceModel:
    def __init__(self, instance: NetworkInstance, positions: Mapping[str, int]) -> None:
        self.instance = instance
        self.model = LinearModel()
        self._balances = Balances(instance, self.model)
        self._positions: dict[str, list[tuple[StartPoint, Expr]]] = {}  # each with the time at which its batch leaves
        self._gains: dict[str, list[UnitSequence]] = defaultdict(list)
        self._draws: dict[str, list[UnitSequence]] = defaultdict(list)
        self._rules = {unit: self._sequence(unit, count) for unit, count in positions.items()}
        self._add_dated_flows()
        self._balances.balance_materials()
        for name, room in instance.room.items():
            initial = instance.plant.materials[name].initial
            self._keep_within("never_short", name, self._draws[name], self._gains[name], initial)
            if room < math.inf:
                self._keep_within("never_overflow", name, self._gains[name], self._draws[name], room - initial)
        self._balances.costs.append(-most_earned(instance))
        self._balances.set_objective()

    def schedule(self, solution: Solution) -> NetworkSchedule:
        schedule = []
        for unit, positions in self._positions.items():
            batches = [
                PlannedBatch(
                    mode,
                    solution(batch.size),
                    solution(position.start),
                    solution(position.start + batch.duration),
                    solution(leaves),
                )
                for position, leaves in positions
                for mode, batch in position.batches.items()
                if solution(batch.runs) > 0.5
            ]
            schedule += self._rules[unit].with_changeovers(batches, solution)
        return schedule

    def _sequence(self, unit: str, count: int) -> UnitRules:
        """The positions that are used come first."""
        model = self.model
        modes = self.instance.units[unit]
        horizon = self.instance.horizon
        self._positions[unit], vacated, used = [], Expr({}), Expr({}, 1.0)
        for number in range(count):
            batches = {mode: add_batch(self._balances, mode, number) for mode in modes}
            start, leaves = (model.variable(name, (unit, number), "time", 0, horizon) for name in ("start", "leaves"))
            batch = together(list(batches.values()))
            held = total(each.runs for mode, each in batches.items() if mode.hold_in_unit)
            model.require("fill_turns_in_order", batch.runs <= used)
            model.require("one_batch_at_a_time", start >= vacated)
            model.require(
                "wait_for_inputs", start >= total(b.runs * self.instance.earliest[m] for m, b in batches.items())
            )
            model.require("leave_after_the_end", leaves >= start + batch.duration)
            model.require("leave_at_the_end", leaves <= start + batch.duration + held * horizon)
            for mode, each in batches.items():
                self._balances.take(mode, each.size, 0)
                self._balances.give(mode, each.size, 0)
                self._balances.costs.append(least_energy_cost(self.instance, mode, each.duration, each.size))
            self._positions[unit].append((StartPoint(batches, start, vacated), leaves))
            vacated, used = leaves, batch.runs
        self._add_flows_of(unit, modes)
        return UnitRules(self._balances, unit, [position for position, _ in self._positions[unit]], vacated)

    def _add_flows_of(self, unit: str, modes: Sequence[Mode]) -> None:
        for name in self.instance.room:
            if shares := {mode: mode.inputs[name] for mode in modes if name in mode.inputs}:
                self._draws[name].append(
                    self._flows(unit, shares, [position.start for position, _ in self._positions[unit]])
                )
            if shares := {mode: mode.outputs[name] for mode in modes if name in mode.outputs}:
                self._gains[name].append(self._flows(unit, shares, [leaves for _, leaves in self._positions[unit]]))

    def _flows(self, unit: str, shares: Mapping[Mode, float], times: Sequence[Expr]) -> UnitSequence:
        most = max(mode.largest * share for mode, share in shares.items())
        amounts = (
            total(position.batches[m].size * share for m, share in shares.items())
            for position, _ in self._positions[unit]
        )
        return [
            TankFlow((unit, n), time, amount, most) for n, (time, amount) in enumerate(zip(times, amounts, strict=True))
        ]

    def _add_dated_flows(self) -> None:
        dated: dict[tuple[str, bool], UnitSequence] = defaultdict(list)
        for number, (date, name, gain) in enumerate(self.instance.plant.dated_flows()):
            self._balances.ship(name, gain, 0)
            dated[name, gain > 0].append(TankFlow((number,), Expr({}, date), Expr({}, abs(gain)), abs(gain)))
        for (name, is_gain), flows in dated.items():
            (self._gains if is_gain else self._draws)[name].append(flows)

    def _keep_within(
        self, rule: str, name: str, loads: list[UnitSequence], reliefs: list[UnitSequence], spare: float
    ) -> None:
        """After each load, the loads so far exceed the reliefs so far by no more than `spare`."""
        model = self.model
        excess = {flow.key: [each.amount for each in flows[: n + 1]] for flows in loads for n, flow in enumerate(flows)}
        for flows, other in combinations(loads, 2):
            for first, second in product(flows, other):
                leads = model.binary(f"{rule}_leads", (name, first.key, second.key))
                for earlier, later, holds in ((first, second, leads), (second, first, negate(leads))):
                    part = self._part(f"{rule}_load", name, earlier, later)
                    model.require(rule, earlier.time <= later.time, holds)
                    model.require(rule, part >= earlier.amount - (1 - holds) * earlier.most)
                    excess[later.key].append(part)
        for flows, other in product(loads, reliefs):
            in_time = [[model.binary(f"{rule}_in_time", (name, r.key, load.key)) for r in other] for load in flows]
            for load, binaries in zip(flows, in_time, strict=True):
                for relief, binary in zip(other, binaries, strict=True):
                    part = self._part(f"{rule}_relief", name, relief, load)
                    model.require(rule, relief.time <= load.time, binary)
                    model.require(rule, part <= relief.amount)
                    model.require(rule, part <= binary * relief.most)
                    excess[load.key].append(-part)
            # What is in time for a load is so for the later ones, and so is all that comes before it.
            for falling in (*in_time, *zip(*reversed(in_time), strict=True)):
                for surer, binary in pairwise(falling):
                    model.require(rule, binary <= surer)
        for amounts in excess.values():
            model.require(rule, total(amounts) <= spare)

    def _part(self, family: str, name: str, of: TankFlow, by: TankFlow) -> Expr:
        """As much of one flow as has passed by the time of another."""
        return self.model.variable(family, (name, of.key, by.key), "amount", 0, of.most)
