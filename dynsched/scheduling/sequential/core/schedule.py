"""A schedule as the methods hold it, and its worth by their own figures."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from dynsched.collocation.outcome import Outcome
from dynsched.problems.changeovers import Cleaning
from dynsched.problems.schedules import Recipe
from dynsched.problems.sequential import Product, SequentialPlant
from dynsched.problems.stages import Step
from dynsched.scheduling.sequential.core.chains import JointStep
from dynsched.scheduling.sequential.core.groups import BatchGroup
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.loads import TimedLoad, bill_for, constant_loads
from dynsched.scheduling.sequential.core.measures import RATIOS, ScheduleTotals, is_within
from dynsched.scheduling.sequential.core.steps import gives_amount
from dynsched.scheduling.sequential.core.tasks import ScheduledTask


@dataclass(slots=True, eq=False)
class ScheduledBatch:
    group: BatchGroup
    tasks: list[ScheduledTask]

    @property
    def complete(self) -> float:
        return max(task.leaves for task in self.tasks)

    @property
    def runs(self) -> list[ScheduledTask]:
        """Its tasks, with a chain's joint run in place of the last task. Recipes are chosen for these."""
        return [task.joint or task for task in self.tasks]

    def amount(self, instance: Instance) -> float:
        given = [task.outcome.amount for task in self.tasks if gives_amount(task.step)]
        if given:
            return given[-1]
        return instance.plant.products[self.group.product].amount


Schedule = list[ScheduledBatch]  # in the sequence in which the batches enter the plant


def tasks_of(schedule: Schedule) -> Iterator[ScheduledTask]:
    return (task for batch in schedule for task in batch.tasks)


def with_recipes(schedule: Schedule, recipes: Mapping[ScheduledTask, tuple[Outcome[float], Recipe | None]]) -> Schedule:
    """A copy in which these runs have these recipes. Durations follow from them, but no time is changed."""

    def operated(task: ScheduledTask) -> ScheduledTask:
        if task not in recipes:
            return task
        outcome, recipe = recipes[task]
        return replace(task, outcome=outcome, recipe=recipe)

    batches = []
    for batch in schedule:
        tasks = [operated(task) for task in batch.tasks]
        for task in batch.tasks:
            if task.joint is not None and task.joint in recipes:
                _share_out(tasks, operated(task.joint))
        if batch.group.has_time_per_amount:
            tasks = _following_the_amount(tasks)
        batches.append(ScheduledBatch(batch.group, tasks))
    return batches


def _share_out(tasks: list[ScheduledTask], joint: ScheduledTask) -> None:
    """Give each task of a chain its part of the joint recipe. The last one yields and costs all."""
    from dynsched.recipes.joint_recipes import divided

    assert isinstance(joint.step, JointStep)
    assert joint.recipe is not None
    chain = joint.step.last.chain
    for number, recipe in zip(chain, divided(joint.recipe, joint.step.parts), strict=True):
        tasks[number] = replace(tasks[number], outcome=Outcome(recipe.duration, 0.0, 0.0, 0.0), recipe=recipe)
    last, whole = tasks[chain[-1]], joint.outcome
    last.outcome, last.joint = Outcome(last.outcome.duration, whole.amount, whole.cost, whole.impact), joint


def _following_the_amount(tasks: list[ScheduledTask]) -> list[ScheduledTask]:
    """A stage whose time is a range keeps its duration if the new amount allows that."""
    given = [task.outcome.amount for task in tasks if gives_amount(task.step)]
    if not given:
        return tasks
    following = []
    for task in tasks:
        if task.step.time_per_amount:
            step = task.step.for_amount(given[-1])
            duration = min(max(task.outcome.duration, step.shortest), step.longest)
            following.append(replace(task, outcome=Outcome(duration, 0.0, 0.0, 0.0)))
        else:
            following.append(task)
    return following


def cleanings_paid(instance: Instance, schedule: Schedule) -> list[Cleaning]:
    """A changeover of the whole plant is on every unit's tasks, and is paid for once."""
    tasks = list(tasks_of(schedule))
    final = [task.final_changeover.cleaning for task in tasks if task.final_changeover]
    if instance.changeovers.plant_wide:
        tasks = [batch.tasks[0] for batch in schedule]
        final = final[:1]
    return [task.changeover.cleaning for task in tasks if task.changeover] + final


def pauses_of(instance: Instance, task: ScheduledTask) -> list[tuple[float, float]]:
    """The closed periods that its processing spans."""
    if not task.step.pausable:
        return []
    return [period for period in instance.closed[task.step.unit] if task.start < sum(period) / 2 < task.end]


def loads_of_task(instance: Instance, task: ScheduledTask) -> Iterator[TimedLoad]:
    """Those of its stage and of its process."""
    yield from constant_loads(task.step.uses, task.start, task.end, pauses_of(instance, task))
    for name, profile in instance.loads.of(task.step.process, task.recipe).items():
        yield TimedLoad(name, task.start, profile)


def loads_of(instance: Instance, schedule: Schedule) -> list[TimedLoad]:
    loads: list[TimedLoad] = []
    for task in tasks_of(schedule):
        loads += loads_of_task(instance, task)
        for changeover in filter(None, (task.changeover, task.final_changeover)):
            loads += constant_loads(changeover.cleaning.uses, changeover.start, changeover.end)
    return loads


def income(plant: SequentialPlant, made: Mapping[str, float]) -> float:
    """Sales less penalties, for the amount that is made of each product."""
    money = 0.0
    for name, product in plant.products.items():
        demand, amount = product.demand, made.get(name, 0.0)
        money += product.price * (min(amount, demand.high) if demand else amount)
        if demand and demand.penalty and not plant.demand_is_hard(name):
            money -= demand.penalty * max(demand.low - amount, 0.0)
    return money


def shortfall(plant: SequentialPlant, made: Mapping[str, float]) -> float:
    """By how much the hard demands are missed."""
    wanted = {name: p.demand.low for name, p in plant.products.items() if p.demand and plant.demand_is_hard(name)}
    return sum(max(amount - made.get(name, 0.0) - _rounding_of(amount), 0.0) for name, amount in wanted.items())


def _rounding_of(demand: float) -> float:
    """What a solver allows a constraint, unless the product's unit makes that too much or too little."""
    return min(max(1e-7, 1e-12 * demand), 1e-5 * demand)


def amounts_made(instance: Instance, schedule: Schedule) -> dict[str, float]:
    made: dict[str, float] = defaultdict(float)
    for batch in schedule:
        made[batch.group.product] += batch.amount(instance)
    return made


def amounts_by_order(instance: Instance, schedule: Schedule) -> dict[int, float]:
    """What is made for each order whose amount a process has to yield."""
    made = dict.fromkeys(instance.order_amounts, 0.0)
    for batch in schedule if made else ():
        if (number := batch.group.order_number) is not None and number in made:
            made[number] += batch.amount(instance)
    return made


def order_shortfall(instance: Instance, schedule: Schedule) -> float:
    made = amounts_by_order(instance, schedule)
    return sum(max(each - made[number] - _rounding_of(each), 0.0) for number, each in instance.order_amounts.items())


def totals_of(instance: Instance, schedule: Schedule) -> ScheduleTotals[float]:
    plant = instance.plant
    cleanings = cleanings_paid(instance, schedule)
    tasks = list(tasks_of(schedule))
    made = amounts_made(instance, schedule)
    complete: dict[int, float] = defaultdict(float)
    for batch in schedule:
        if batch.group.order_number is not None:
            complete[batch.group.order_number] = max(complete[batch.group.order_number], batch.complete)
    products = [plant.products[batch.group.product] for batch in schedule]
    paid: list[Product | Cleaning | Step | Outcome[float]] = [*products, *cleanings]
    paid += [task.step for task in tasks]
    paid += [task.outcome for task in tasks]
    orders = ((plant.orders[number], time) for number, time in complete.items())
    overdue = [(order, time - order.due) for order, time in orders if order.due is not None]
    lateness = [order.weight * time for order, time in overdue]
    further = sum(order.late_cost * max(time, 0.0) for order, time in overdue)
    further += sum(instance.periodic_cleanings[task.step.unit].cost for task in tasks if task.cleaned_from is not None)
    by_amount = sum(
        batch.amount(instance) * sum(task.step.cost_per_amount for task in batch.tasks)
        for batch in schedule
        if batch.group.is_coupled
    )
    bill = bill_for(loads_of(instance, schedule), instance.utilities) if instance.pays_bills else 0.0
    return ScheduleTotals(
        profit=income(plant, made) - sum(each.cost for each in paid) - by_amount - bill - further,
        makespan=max(
            (task.final_changeover.end if task.final_changeover else task.leaves for task in tasks), default=0.0
        ),
        tardiness=sum(max(late, 0.0) for late in lateness),
        earliness=sum(max(-late, 0.0) for late in lateness),
        impact=sum(each.impact for each in paid),
        amount=sum(made.values()),
    )


def meets_limits(instance: Instance, schedule: Schedule) -> bool:
    """Whether a schedule that keeps the units' rules also meets the dates, counts, hard demands and rivals' limits."""
    plant = instance.plant
    counts = Counter(batch.group for batch in schedule)
    if not all(group.fewest <= counts[group] <= group.most for group in instance.groups):
        return False
    if any(batch.complete > batch.group.deadline + 1e-7 for batch in schedule):
        return False
    for name, (fewest, most) in instance.batch_ranges.items():
        if not fewest <= sum(count for group, count in counts.items() if group.product == name) <= most:
            return False
    if shortfall(plant, amounts_made(instance, schedule)) or order_shortfall(instance, schedule):
        return False
    if plant.horizon is not None and totals_of(instance, schedule).makespan > plant.horizon + 1e-7:
        return False
    if not all(is_within(limit, totals_of(instance, schedule)) for limit in instance.limits):
        return False
    needs_a_batch = instance.rivals and instance.objectives & RATIOS.keys() and instance.groups
    return bool(schedule) or not needs_a_batch
