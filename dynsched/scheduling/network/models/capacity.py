"""What a plant can do at best by a date, from totals alone. It needs no grid, so its verdicts are proven."""

import math
from collections.abc import Mapping

from dynsched.problems.network_tasks import Mode
from dynsched.scheduling.network.instance import INSTANT, NetworkInstance, quickest
from dynsched.scheduling.network.models.balances import Balances, load_of
from dynsched.scheduling.network.models.least_bills import least_energy_cost, most_earned
from dynsched.solvers.milp.highs import solve_milp
from dynsched.solvers.milp.model import Effort, Expr, LinearModel, total
from dynsched.solvers.run import Run

EFFORT = Effort(work=0.2)


def _totals_by(instance: NetworkInstance, date: float) -> tuple[Balances, dict[Mode, Expr]]:
    """The batches that are finished by the date fit their units' open hours. Also gives their counts."""
    model = LinearModel()
    balances, counts = Balances(instance, model), {}
    balances.costs.append(-most_earned(instance))
    for unit, modes in instance.units.items():
        busy: dict[float, list[Expr]] = {}
        for mode in (mode for mode in modes if instance.earliest[mode] + quickest(mode) <= date + INSTANT):
            count = counts[mode] = model.variable("batches", mode.key, "count", 0, math.inf)
            amount = model.variable("amount", mode.key, "amount", 0, math.inf)
            model.require("batch_size", amount <= count * mode.largest)
            model.require("batch_size", amount >= count * mode.smallest)
            for resource, limit in instance.limits.items():
                most = limit.highest(0.0, date)
                model.require("resource_limit", count * most >= load_of(mode, resource, count, amount))
            balances.take(mode, amount, 0)
            balances.give(mode, amount, 0)
            balances.pay(mode, count, amount)
            duration = count * mode.shortest + amount * mode.time_per_size
            balances.costs.append(least_energy_cost(instance, mode, duration, amount))
            busy.setdefault(instance.earliest[mode], []).append(duration)
        for since in busy:
            hours = sum(
                max(min(closes, date) - max(opens, since), 0.0) for opens, closes in instance.open_periods(unit)
            )
            work = total(time for start, times in busy.items() if start >= since for time in times)
            model.require("fit_the_open_hours", work <= hours + INSTANT)
            balances.work_until(work)
    for time, name, gain in instance.plant.dated_flows():
        if time <= date:
            balances.ship(name, gain, 0)
    return balances, counts


def best_score(instance: NetworkInstance, run: Run) -> float:
    """A bound that leaves out the costs of processes, changeovers and peaks. Minus infinity means no schedule."""
    boundless = NetworkInstance(instance.plant, instance.horizon)
    boundless.room = dict.fromkeys(instance.room, math.inf)  # unfinished batches may be what keeps a tank in bounds
    for date in sorted({order.deadline for order in instance.plant.orders}):
        balances, _ = _totals_by(boundless, date)
        balances.balance_materials()
        if solve_milp(balances.model, run, EFFORT).infeasible:
            return -math.inf
    balances, _ = _totals_by(instance, instance.horizon)
    balances.balance_materials()
    balances.set_objective()
    bound = solve_milp(balances.model, run, EFFORT).bound
    if _can_earn_more(instance) and bound > -math.inf:
        return math.inf
    return bound


def most_batches(instance: NetworkInstance, weights: Mapping[Mode, int], score: float, run: Run) -> float:
    """The most batches of these modes in a schedule that reaches this score, each counted by its weight."""
    balances, counts = _totals_by(instance, instance.horizon)
    balances.balance_materials()
    balances.set_objective()
    model = balances.model
    if score > -math.inf and not _can_earn_more(instance):
        model.require("reach_the_score", model.objective >= score - 1e-6 * (1 + abs(score)))
    model.objective = total(count * weights.get(mode, 0) for mode, count in counts.items())
    bound = solve_milp(model, run, EFFORT).bound
    return math.floor(bound + 1e-6) if math.isfinite(bound) else math.inf


def _can_earn_more(instance: NetworkInstance) -> bool:
    """Whether a schedule can earn what the totals leave out."""
    earns = any(value < 0 for entry in instance.plant.changeovers for key, *_, value in entry.values() if key == "cost")
    return instance.plant.objective == "profit" and (earns or instance.plant.has_dynamics)
