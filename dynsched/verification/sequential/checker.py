"""Every rule of a sequential plant, applied to one schedule after another."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from dynsched.problems.magnitudes import magnitudes_of
from dynsched.problems.resources import Consumption
from dynsched.problems.results import Verification
from dynsched.problems.schedules import Batch
from dynsched.problems.sequential import SequentialPlant
from dynsched.verification.confirmation import error_keys
from dynsched.verification.recipes import Replays
from dynsched.verification.resources import ResourceUse, check_resources
from dynsched.verification.sequential import orders, recipes, routes, units
from dynsched.verification.sequential.changeovers import check_changeovers, sorted_by_entry
from dynsched.verification.sequential.periodic_cleaning import check_periodic_cleanings
from dynsched.verification.sequential.rings import check_rings
from dynsched.verification.sequential.totals import CheckedTotals, add_up, check_demand, check_horizon
from dynsched.verification.sequential.visits import RoutedBatch, check_route, visits_of
from dynsched.verification.tolerances import TOLERANCES, tick_of


@dataclass(frozen=True)
class Verdict:
    """`objective` is None, and the rest covers only part of the schedule, if a batch could not be followed."""

    verification: Verification
    objective: float | None
    amounts: dict[str, float]
    totals: CheckedTotals
    received: dict[str, dict[int, dict[str, float]]]  # by batch and stage, what each process was handed
    claims: list[ResourceUse]
    consumption: dict[str, Consumption]


class ScheduleChecker:
    """Checks schedules of one plant. It keeps the routes and the replays from one schedule to the next."""

    def __init__(self, plant: SequentialPlant, replays: Replays | None = None) -> None:
        self._plant = plant
        self._tick = tick_of(magnitudes_of(plant))
        self._routes = {product: plant.route(product) for product in plant.products}
        self._ranges = plant.batch_ranges()
        self._calendars = {name: units.Calendar(unit, self._tick) for name, unit in plant.calendars().items()}
        self._changeovers = plant.changeover_table()
        self._utilities = plant.utilities()
        self._replays = replays or Replays()

    def check(self, batches: Sequence[Batch]) -> Verdict:
        plant, tick = self._plant, self._tick
        violations = [
            *orders.check_ids(batches),
            *orders.check_batch_counts(batches, self._ranges),
            *orders.check_orders_filled(batches, plant),
        ]
        routed = []
        for batch in batches:
            faults = list(check_route(batch, self._routes))
            violations += faults
            if not faults:
                routed.append(visits_of(batch, self._routes[batch.product]))
        if self._changeovers.plant_wide:
            routed = sorted_by_entry(routed, tick)
        outcomes = [
            recipes.outcome_of(visits, plant.products[visits[0].batch.product], self._replays, tick)
            for visits in routed
        ]
        violations += self._check_routes(routed, outcomes)

        holdings = units.unit_holdings(routed, tick)
        overlaps = list(units.check_one_at_a_time(holdings, tick))
        overlaps += units.check_one_at_a_time(units.tank_holdings(routed, tick), tick)
        violations += overlaps
        if not overlaps and not plant.cross_transfer:
            violations += check_rings(routed, tick)
        for unit, held in holdings.items():
            rule = plant.units[unit].clean if unit in plant.units else None
            violations += check_periodic_cleanings(held, rule, self._calendars[unit], tick)
        changeovers = check_changeovers(routed, holdings, self._changeovers, self._calendars, tick)
        violations += changeovers.violations
        claims = [*_claims_of_tasks(routed, outcomes), *changeovers.claims]
        resources = check_resources(claims, self._utilities, tick)
        violations += resources.violations
        violations += (violation for outcome in outcomes for violation in outcome.violations)
        totals = add_up(plant, routed, outcomes, changeovers, resources.bill)
        violations += check_horizon(totals, plant, tick)
        objective = None
        if len(routed) == len(batches) and all(outcome.known for outcome in outcomes):
            violations += check_demand(totals, plant)
            objective = totals.value(plant.objective)
            if not math.isfinite(objective):
                violations.append(f"The {plant.objective} is not a finite number.")
                objective = None

        errors = error_keys(each for outcome in outcomes for each in outcome.replays)
        verification = Verification(ok=not violations, violations=violations, tolerances=TOLERANCES, **errors)
        amounts = {
            visits[0].batch.id: outcome.amount
            for visits, outcome in zip(routed, outcomes, strict=True)
            if outcome.known
        }
        received = {visits[0].batch.id: each.received for visits, each in zip(routed, outcomes, strict=True)}
        return Verdict(verification, objective, amounts, totals, received, claims, resources.consumption)

    def _check_routes(
        self, routed: Sequence[RoutedBatch], outcomes: Sequence[recipes.ReplayedOutcome]
    ) -> Iterator[str]:
        tick = self._tick
        for visits, outcome in zip(routed, outcomes, strict=True):
            yield from routes.check_durations(visits, outcome.amount if outcome.known else visits[0].batch.amount, tick)
            yield from routes.check_waits(visits, tick)
            yield from routes.check_same_units(visits)
            yield from routes.check_links(visits, tick)
            yield from routes.check_tank_stays(visits, self._plant, tick)
            for visit in visits:
                yield from units.check_availability(visit, self._calendars[visit.task.unit], tick)
        yield from orders.check_order_dates(routed, self._plant, tick)
        yield from orders.check_order_sequence(routed, self._plant, tick)
        if self._plant.recipes == "shared":
            yield from recipes.check_shared_recipes(routed, tick)


def _claims_of_tasks(
    routed: Sequence[RoutedBatch], outcomes: Sequence[recipes.ReplayedOutcome]
) -> Iterator[ResourceUse]:
    for visits, outcome in zip(routed, outcomes, strict=True):
        for visit in visits:
            task, loads = visit.task, outcome.loads.get(visit.stage, {})
            if visit.step.uses or loads:
                yield ResourceUse(task.start, task.end, visit.step.uses, visit, task.unit, loads, task.pauses or ())
