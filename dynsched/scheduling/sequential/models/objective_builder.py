"""The part that all models share: what their batches yield and cost, the demand, and the totals of the objectives."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

from dynsched.problems.orders import Order
from dynsched.problems.stages import Step
from dynsched.recipes.recipe_models import RecipeModel
from dynsched.scheduling.common.working_units import Ordinary
from dynsched.scheduling.sequential.core.chains import Path
from dynsched.scheduling.sequential.core.groups import BatchGroup
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.measures import RATIOS, ObjectiveLimit, ScheduleTotals, measures_of, sign_of
from dynsched.scheduling.sequential.core.steps import gives_amount
from dynsched.scheduling.sequential.models.couplings import JointModels, JointUse, StageRuns, follow_amount, link_chains
from dynsched.solvers.milp.integer_scaling import KEEPS_TO_THE_GRID
from dynsched.solvers.milp.model import Expr, Key, LinearModel, Truth, Value, equal, total

ORDINARY_BATCH = Ordinary(1e-2, 1e6, target=1)


class ObjectiveBuilder:
    """Adds up what the batches of a model yield and cost, and states the demand."""

    def __init__(self, model: LinearModel, instance: Instance) -> None:
        self.model = model
        self.instance = instance
        self.costs: list[Value] = []
        self.impacts: list[Value] = []
        self.made: dict[str, list[Value]] = defaultdict(list)
        self.runs: list[Value] = []
        self._decided_amounts: set[str] = set()  # the products whose amount a process gives
        self._sharing: dict[Step, list[tuple[Value, Value]]] = defaultdict(list)
        self._counts: dict[str, list[Value]] = defaultdict(list)
        self._supplied: dict[int | None, list[Value]] = defaultdict(list)  # by order
        # By order: the times of which the latest completes it, each with whether its batch is made.
        self.completions: dict[int, list[tuple[Expr, Truth]]] = defaultdict(list)

    def add_batches(
        self,
        key: Key,
        group: BatchGroup,
        runs: Value,
        stages: Sequence[StageRuns],
        *,
        singly: bool = True,
        joint_models: JointModels | None = None,
    ) -> list[JointUse]:
        """Enter `runs` batches of a group, with the runs on each step of each stage. Gives their possible paths.

        `joint_models` replaces the instance's recipe models for the group's chains.
        """

        def own_model(path: Path) -> tuple[RecipeModel, None] | None:
            return (self.instance.recipe_model(group, path.joint), None) if self.instance.is_open(group, path) else None

        stages, uses = link_chains(self.model, key, group.paths, stages, joint_models or own_model)
        product = self.instance.plant.products[group.product]
        self.runs.append(runs)
        self._counts[group.product].append(runs)
        self.costs.append(runs * product.cost)
        self.impacts.append(runs * product.impact)
        amount: Value = runs * product.amount
        most = product.amount
        for number, stage in enumerate(stages):
            for step, (on_step, outcome) in stage.items():
                if singly and self.instance.shares_recipe(step):
                    self._sharing[step].append((on_step, outcome.duration))
                self.costs += [on_step * step.cost, outcome.cost]
                self.impacts += [on_step * step.impact, outcome.impact]
            if not any(gives_amount(step) for step in stage):
                continue
            self._decided_amounts.add(group.product)
            given = [outcome.amount for step, (_, outcome) in stage.items() if gives_amount(step)]
            if passing := [on_step for step, (on_step, _) in stage.items() if not gives_amount(step)]:
                # More is never worse, so limits from above are enough for the amount that passes unchanged.
                kept = self.model.variable(
                    "amount_kept", (*key, number), "amount", 0, most * self.model.extent(runs)[1]
                )
                self.model.require("amount_kept", kept <= amount)
                self.model.require("amount_kept", kept <= total(passing) * most)
                given.append(kept)
            amount = total(given)
            most = max(most, self._most_amount(group, stage, uses))
        self.made[group.product].append(amount)
        self._supplied[group.order_number].append(amount)
        for number, stage in enumerate(stages):
            if any(step.follows_amount for step in stage):
                self.costs.append(follow_amount(self.model, (*key, number + 1), stage, amount, most))
        return uses

    def _most_amount(self, group: BatchGroup, stage: StageRuns, uses: Sequence[JointUse]) -> float:
        """Of one batch. A recipe that is fixed may lie beyond what the step's recipe model knows."""
        steps = [*stage, *(use.step for use in uses if use.step.last in stage)]
        models = (group.own_recipe_models.get(step) or self.instance.recipe_models.get(step) for step in steps)
        amounts = [model.most_amount for model in models if model is not None]
        for runs, outcome in stage.values():
            if runs is True and isinstance(outcome.amount, float):
                amounts.append(outcome.amount)
        return max(amounts, default=0.0)

    def share_recipes(self, run_counts: Mapping[Step, int] | None = None) -> None:
        """Single batches that share a recipe take equally long. Knowing how many they are tightens that."""
        for number, (step, runs) in enumerate(self._sharing.items(), 1):
            durations = self.instance.recipe_models.get(step) or step
            shortest, longest = durations.shortest, durations.longest
            if len(runs) < 2 or shortest == longest:
                continue
            self.model.ties_durations = True
            common = self.model.variable("shared_duration", (step.unit, number), "time", shortest, longest)
            if run_counts is not None:
                self.model.require("share_recipe", equal(total(time for _, time in runs), common * run_counts[step]))
            for on_step, duration in runs:
                self.model.require("share_recipe", common >= duration + (1 - on_step) * shortest)
                self.model.require("share_recipe", common <= duration + (1 - on_step) * longest)

    def add_changeovers(self, cleanings: Iterable[tuple[Value, float, float]]) -> None:
        """Enter changeovers as (how many, cost, impact)."""
        for times, cost, impact in cleanings:
            self.costs.append(times * cost)
            self.impacts.append(times * impact)

    def close(self, makespan: Value) -> ScheduleTotals[Value]:
        if self.instance.objectives & RATIOS.keys() and self.instance.groups:
            self.model.require("something_is_made", total(self.runs) >= 1)
        income = [self._income(name) for name in self.instance.plant.products]
        self._fill_orders()
        late = list(self._times_late())
        totals: ScheduleTotals[Value] = ScheduleTotals(
            profit=total(income) - total(self.costs) - total(time * order.late_cost for order, time in late),
            makespan=makespan,
            tardiness=total(time * order.weight for order, time in late),
            earliness=self._earliness(),
            impact=total(self.impacts),
            amount=total(amount for amounts in self.made.values() for amount in amounts),
        )
        for limit in self.instance.limits:
            self._keep_within(limit, totals)
        return totals

    def _fill_orders(self) -> None:
        """Those that ask for an amount which a process yields. They share their product's range of batches."""
        for number, amount in self.instance.order_amounts.items():
            self.model.require("fill_order", total(self._supplied[number]) >= amount)
        for name, (fewest, most) in self.instance.batch_ranges.items():
            self.model.require("number_of_batches", total(self._counts[name]) >= fewest)
            if most < math.inf:
                self.model.require("number_of_batches", total(self._counts[name]) <= most)

    def _keep_within(self, limit: ObjectiveLimit, totals: ScheduleTotals[Value]) -> None:
        """A limit on a ratio is linear too, once it is multiplied by the denominator."""
        numerator, *rest = (getattr(totals, name) for name in measures_of(limit.objective))
        denominator = rest[0] if rest else 1.0
        ahead = total((numerator, denominator * -limit.worst)) * sign_of(limit.objective)
        rule = "limit_objective" if self.instance.trades_continuously else KEEPS_TO_THE_GRID
        self.model.require(rule, ahead * max(2e-7 / limit.tolerance, 1.0) >= 0)  # engines allow a constraint about 1e-7

    def _income(self, name: str) -> Value:
        """A product's sales, less the penalty for what is short."""
        model, plant = self.model, self.instance.plant
        product, made = plant.products[name], total(self.made[name])
        demand, sold = product.demand, made
        if demand is None:
            return sold * product.price
        # One product may be counted in grams and another in tonnes, so each balance gets numbers of ordinary size.
        factor = 1.0 if name in self._decided_amounts else 10.0 ** ORDINARY_BATCH.power_for(product.amount)
        if demand.max is not None and product.price and "profit" in self.instance.watched:
            counted = model.variable("sold", (name,), "amount", 0, demand.max * factor)
            model.require("sell_what_is_made", counted <= made * factor)
            sold = counted * (1 / factor)
        if plant.demand_is_hard(name):
            model.require("meet_demand", made * factor >= demand.low * factor)
            return sold * product.price
        short = model.variable("short", (name,), "amount", 0, demand.low * factor)
        model.require("meet_demand", made * factor + short >= demand.low * factor)
        return sold * product.price - short * ((demand.penalty or 0.0) / factor)

    def _due_orders(self) -> Iterator[tuple[int, Order, float]]:
        for number in self.completions:
            order = self.instance.plant.orders[number]
            if order.due is not None:
                yield number, order, order.due

    def _times_late(self) -> Iterator[tuple[Order, Expr]]:
        for number, order, due in self._due_orders() if self.instance.counts_tardiness else ():
            late = self.model.variable("late", (number + 1,), "time", 0, max(self.instance.horizon - due, 0))
            for leaves, is_made in self.completions[number]:
                self.model.require("late", late >= leaves - due, is_made)
            yield order, late

    def _earliness(self) -> Value:
        """An order is as early as its last task, so the model says which task that is."""
        model, weighted = self.model, []
        for number, order, due in self._due_orders() if "earliness" in self.instance.watched else ():
            early = model.variable("early", (number + 1,), "time", 0, max(due, 0))
            ends = self.completions[number]
            if len(ends) == 1:
                model.require("early", early >= due - ends[0][0])
            else:
                last = [model.binary("completes_order", (number + 1, n)) for n in range(len(ends))]
                model.require("one_task_completes_the_order", total(last) >= 1)
                for (leaves, is_made), is_last in zip(ends, last, strict=True):
                    model.require("early", early >= due - leaves, is_last)
                    model.require("one_task_completes_the_order", is_last <= is_made, is_made is not True)
            weighted.append(early * order.weight)
        return total(weighted)
