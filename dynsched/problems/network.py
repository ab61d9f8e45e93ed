"""A plant in which batches mix and split: a state-task network."""

import math
from collections.abc import Collection, Iterator, Sequence
from fractions import Fraction
from typing import Annotated, Any

from pydantic import Field

from dynsched.problems.base import Moment, NonNegative, Number, Positive, Table, one_of
from dynsched.problems.changeovers import IDLE, ChangeoverTable
from dynsched.problems.display import counted, from_to
from dynsched.problems.errors import InputError, Place, suggest
from dynsched.problems.network_tasks import Mode, NetworkTask
from dynsched.problems.plants import MAX_BATCHES, DemandOrNumber, Plant, check_uses
from dynsched.problems.processes import Process
from dynsched.problems.resources import PROCESS_LOADS, LimitOrResource

MOST_STEPS = 5000  # of the plant's own grid
MOST_NATURAL_STEPS = 500  # of a grid that its durations happen to share

# What not every method can handle.
OFF_GRID = "durations that share no grid"
UTILITIES = "utilities"
DATES = "orders and deliveries"
CLEANING_CREWS = "changeovers that use resources"


class Material(Table):
    """A feed, an intermediate or a product of a network, with its own tank."""

    unlimited: bool = Field(default=False, description="Whether this is a feed that never runs out.")
    initial: NonNegative = Field(default=0.0, description="The stock at time 0.")
    capacity: NonNegative | None = Field(
        default=None, description="The most that its tank holds. 0 means no storage. By default there is no limit."
    )
    zero_wait: bool = Field(
        default=False, description="Whether the material can be neither stored nor held in the unit that made it."
    )
    price: Number = Field(
        default=0.0,
        description="Earned for each unit of amount made, and paid for each unit consumed. It may be negative.",
    )
    demand: DemandOrNumber | None = Field(
        default=None, description="The least and the most of the final stock to sell. A number is the least."
    )

    def model_post_init(self, context: Any, /) -> None:
        if self.unlimited and (self.initial or self.zero_wait or self.demand or self.capacity is not None):
            text = "an unlimited feed has no stock to limit or to ask for. Keep only its price, or remove this."
            raise InputError(text, "unlimited")
        if self.zero_wait and self.capacity:
            raise InputError("a zero-wait material is never stored. Remove capacity, or zero_wait.", "capacity")
        if self.initial > self.room:
            raise InputError(f"there is room for only {self.room:g}. Lower this, or give more storage.", "initial")

    @property
    def room(self) -> float:
        if self.zero_wait:
            return 0.0
        return math.inf if self.capacity is None else self.capacity


class Shipment(Table):
    """A customer's order in a network: an amount that leaves the stock at its deadline."""

    material: str = Field(description="The name of the material that is ordered.")
    amount: Positive = Field(description="How much is shipped.")
    deadline: Moment = Field(description="When the amount leaves the stock.")
    name: str | None = Field(
        default=None, description="What tables and messages call the order. By default its number, from 1."
    )


class Delivery(Table):
    """An amount of a material that arrives at a given time."""

    material: str = Field(description="The name of the material that arrives.")
    amount: Positive = Field(description="How much arrives.")
    at: Moment = Field(description="When the amount joins the stock.")


def _rounding(step: float) -> float:
    """A time may be written to six decimals, provided that they tell the steps well apart."""
    return max(min(5e-7, 1e-4 * step), 1e-10 * step)


def on_grid(time: float, step: float) -> bool:
    return abs(time - step * round(time / step)) <= _rounding(step)


def _common_step(times: Collection[float], unit: float) -> float:
    """The longest step that divides the times, read as simple fractions of this unit."""
    fractions = [Fraction(min(time / unit, 1e18)).limit_denominator(3600) for time in times]
    ticks = math.lcm(*(fraction.denominator for fraction in fractions))
    return unit * (math.gcd(*(int(fraction * ticks) for fraction in fractions)) / ticks)


def dividing_step(times: Collection[float], shortest: float, least: float) -> float | None:
    """The longest step that divides the times, unless that is below `least`. `shortest` is a duration among them."""
    # The plant's unit of time reads 0.333333 as a third. The shortest duration serves in any unit.
    for unit in filter(None, (1.0, shortest)):
        step = _common_step(times, unit)
        if step > 0 and step >= least * (1 - 1e-12) and all(on_grid(time, step) for time in times):
            return step
    return None


def steps_within(shortest: float, longest: float, step: float) -> range:
    """The whole numbers of steps, one or more, that a duration in this range can take."""
    fewest, most = (min(time / step, 1e18) for time in (shortest - _rounding(step), longest + _rounding(step)))
    return range(math.ceil(max(fewest, 1)), math.floor(most) + 1)


class NetworkPlant(Plant):
    """A state-task network: materials, and the tasks that turn them into one another in batches."""

    kind: Annotated[str, one_of("network")] = Field(
        default="network", description="Marks the problem as a state-task network."
    )
    horizon: Moment | None = Field(
        default=None,
        description="The time by which all work must be over. It is required unless the objective is `makespan`.",
    )
    objective: Annotated[str, one_of("profit", "makespan", "stock")] = Field(
        default="profit",
        description="`profit` is maximised. `makespan` is minimised, and so is `stock`, the integral over time of the "
        "ordered materials' stock.",
    )
    step: Positive | None = Field(
        default=None,
        description="Makes all starts and durations multiples of this time. It cannot be combined with "
        "`time_per_size`.",
    )
    hold_in_unit: bool = Field(default=False, description="Whether a finished batch may wait in its unit.")
    recipes: Annotated[str, one_of("per-batch", "shared")] = Field(
        default="per-batch",
        description='With `"per-batch"` each batch has its own recipe. With `"shared"` a task with a process has one '
        "size, duration and profile on each unit.",
    )
    materials: dict[str, Material] = Field(
        description="The feeds, intermediates and products, by name. They are the states of the network."
    )
    tasks: dict[str, NetworkTask] = Field(description="The tasks that turn materials into others, by name.")
    processes: dict[str, Process] = Field(default={}, description="The dynamic models that tasks can run, by name.")
    resources: dict[str, LimitOrResource] = Field(
        default={},
        description="The shared crews and utilities, by name. A number is a limit, as in `{ steam = 40 }`, and a table "
        "may give limits and prices that change with time.",
    )
    orders: list[Shipment] = Field(default=[], description="The customers' orders.")
    deliveries: list[Delivery] = Field(default=[], description="The amounts that arrive during the horizon.")

    def model_post_init(self, context: Any, /) -> None:
        if self.horizon is None and self.objective != "makespan":
            raise InputError(f"the {self.objective} is counted up to a horizon. Add one.", "horizon")
        if self.objective == "stock" and not self.orders:
            raise InputError("stock counts the ordered materials, and there are no orders. Add some.", "objective")
        if self.step and (self.horizon or 0) / self.step > MOST_STEPS:
            raise InputError(f"the horizon has over {MOST_STEPS} steps. Give a longer step, or none.", "step")
        self._check_materials()
        self._check_dates()
        for mode in self.modes():
            self._check_mode(mode)
        self._check_size()
        self._check_changeovers()
        drawing = [uses for mode in self.modes() for uses in (mode.uses, mode.uses_per_size, _loads_of(mode))]
        self._check_resources({name for uses in (*drawing, *(each.uses for each in self.changeovers)) for name in uses})
        self._check_units(("materials", self.materials), ("tasks", self.tasks))

    @property
    def maximizes(self) -> bool:
        return self.objective == "profit"

    @property
    def has_dynamics(self) -> bool:
        return any(mode.process is not None for mode in self.modes())

    def features(self) -> set[str]:
        modes = self.modes()
        needed = {
            OFF_GRID: self.exact_step() is None,
            UTILITIES: any(mode.uses or mode.uses_per_size for mode in modes),
            DATES: bool(self.orders or self.deliveries),
            CLEANING_CREWS: any(entry.uses for entry in self.changeovers),
            PROCESS_LOADS: any(map(_loads_of, modes)),
        }
        features = super().features() | self._resource_features(self.objective == "profit")
        return features | {feature for feature, needs in needed.items() if needs}

    def modes(self) -> list[Mode]:
        """Every task on each of its units. They are worked out on each call, so keep them."""
        modes = []
        for name, task in self.tasks.items():
            may_wait = not any(self.materials[output].zero_wait for output in task.outputs)
            try:
                modes += [task.mode(name, unit, self.processes, self.hold_in_unit, may_wait) for unit in task.unit]
            except InputError as error:
                raise error.under("tasks", name) from None
        return modes

    def unit_names(self) -> list[str]:
        return list(dict.fromkeys(unit for task in self.tasks.values() for unit in task.unit))

    def changeover_table(self) -> ChangeoverTable:
        return ChangeoverTable(self.changeovers, self.unit_names(), self.tasks, "task")

    def dated_flows(self) -> list[tuple[float, str, float]]:
        """Deliveries and orders as (time, material, what the stock gains), sorted by time."""
        arrivals = [(delivery.at, delivery.material, delivery.amount) for delivery in self.deliveries]
        return sorted(arrivals + [(order.deadline, order.material, -order.amount) for order in self.orders])

    def calendar_times(self) -> Iterator[float]:
        """Every date, edge of a closed period and changeover time."""
        yield from (time for time, _, _ in self.dated_flows())
        for unit in self.calendars().values():
            yield from (unit.ready, *(edge for period in unit.closed for edge in period))
        yield from (value for entry in self.changeovers for key, _, _, value in entry.values() if key == "time")

    def resource_times(self) -> Iterator[float]:
        """Every change of a limit, and of a price that counts. A price may also draw work up to the horizon."""
        for utility in self.utilities().values():
            yield from utility.limit.changes
            if self.objective == "profit" and utility.has_price:
                yield from (*utility.price.changes, self.horizon or 0.0)

    def times(self) -> list[float]:
        """The calendar's and the resources' times, and the least and the most of every duration."""
        durations = (end for mode in self.modes() for end in (mode.shortest, mode.longest))
        return [*self.calendar_times(), *self.resource_times(), *durations]

    def exact_step(self) -> float | None:
        """The plant's own step, or else the longest that divides all its times, if that is not too short.

        Rounding every instant of a schedule down to such a grid keeps every rule, so the grid loses nothing.
        So does rounding at any other threshold. The bill's mean over all thresholds is the schedule's own, and no
        peak rises, so one of them costs no more.
        """
        modes = self.modes()
        if self.step or not modes or any(mode.time_per_size or mode.process for mode in modes):
            return self.step
        times = {time for time in self.times() if time < math.inf}
        if self.horizon and self.objective == "stock":
            times.add(self.horizon)
        span = self.horizon or sum(mode.shortest for mode in modes)
        return dividing_step(times, min(mode.shortest for mode in modes), span / MOST_NATURAL_STEPS)

    def demand_is_hard(self, material: str) -> bool:
        demand = self.materials[material].demand
        return demand is not None and (demand.penalty is None or self.objective != "profit")

    def order_label(self, number: int) -> str:
        order = self.orders[number]
        what = f"{order.amount:g} of {order.material} at {self.when(order.deadline)}"
        return f"order {number + 1 if order.name is None else order.name} ({what})"

    def _headline(self) -> str:
        counts = len(self.materials), len(self.tasks), len(self.unit_names()), len(self.orders)
        parts = [counted(n, noun) for n, noun in zip(counts, ("material", "task", "unit", "order"), strict=True) if n]
        if self.horizon is not None:
            parts.append(f"horizon {self.horizon:g} {self.time_unit}")
        return ", ".join([*parts, f"{'maximise' if self.maximizes else 'minimise'} {self.objective}"])

    def _overview(self) -> tuple[Sequence[str], Sequence[Sequence[str]]]:
        rows = []
        for mode in self.modes():
            sides = (" + ".join(f"{f:.3g} {name}" for name, f in side.items()) for side in (mode.inputs, mode.outputs))
            time = from_to(mode.shortest, mode.longest)
            if mode.time_per_size:
                time += f" + {mode.time_per_size:.4g} * size"
            if mode.process:
                time += f" ({mode.process_name})"
            rows.append((mode.task, mode.unit, " → ".join(sides), from_to(mode.smallest, mode.largest), time))
        return ("task", "unit", "flow", "size", "time"), rows

    def _mentions_of_materials(self) -> Iterator[tuple[Place, str, bool]]:
        """Where each material is named, and whether it is supplied there or needed."""
        for name, task in self.tasks.items():
            yield from ((("tasks", name, "inputs"), each, False) for each in task.inputs)
            yield from ((("tasks", name, "outputs"), each, True) for each in task.outputs)
        yield from ((("orders", n, "material"), each.material, False) for n, each in enumerate(self.orders))
        yield from ((("deliveries", n, "material"), each.material, True) for n, each in enumerate(self.deliveries))
        for name, material in self.materials.items():
            if material.demand is not None and material.demand.low:
                yield ("materials", name, "demand"), name, False

    def _check_materials(self) -> None:
        mentions = list(self._mentions_of_materials())
        for place, name, _ in mentions:
            if name not in self.materials:
                raise InputError(f'no material is named "{name}". {suggest(name, self.materials)}', *place)
            if place[0] in ("orders", "deliveries") and self.materials[name].unlimited:
                raise InputError(f'"{name}" is unlimited, so it has no stock. Remove that, or this entry.', *place)
        supplied = {name for _, name, supplies in mentions if supplies}
        supplied |= {name for name, material in self.materials.items() if material.unlimited or material.initial}
        for place, name, _ in mentions:
            if name not in supplied:
                remedy = "Give it unlimited = true, an initial stock or a delivery, or add the task that makes it."
                raise InputError(f'nothing makes "{name}". {remedy}', *place)

    def _check_dates(self) -> None:
        dates = [(order.deadline, ("orders", n, "deadline")) for n, order in enumerate(self.orders)]
        dates += [(delivery.at, ("deliveries", n, "at")) for n, delivery in enumerate(self.deliveries)]
        for date, place in dates:
            if self.horizon is not None and date > self.horizon:
                raise InputError(f"{date:g} is after the horizon, {self.horizon:g}. Move one of them.", *place)

    def _check_size(self) -> None:
        modes, flows = self.modes(), self.dated_flows()
        slowest = max((mode.shortest + mode.time_per_size * mode.largest for mode in modes), default=math.inf)
        if self.objective != "makespan" and (self.horizon or 0) > MAX_BATCHES * slowest:
            raise InputError(f"every unit could run over {MAX_BATCHES} batches in this time. Shorten it.", "horizon")
        for name, material in self.materials.items():
            wanted = material.demand.low if material.demand and self.demand_is_hard(name) else 0.0
            wanted -= sum(gain for _, each, gain in flows if each == name)
            most = max((mode.largest * mode.outputs[name] for mode in modes if name in mode.outputs), default=math.inf)
            if wanted - material.initial > MAX_BATCHES * most:
                text = f"this asks for over {MAX_BATCHES} batches. Check the demand and orders against the sizes."
                raise InputError(text, "materials", name)

    def _check_mode(self, mode: Mode) -> None:
        place = ("tasks", mode.task)
        if mode.task.lower() == IDLE:
            raise InputError('"idle" names the empty unit in changeovers. Rename the task.', *place)
        check_uses([*mode.uses, *mode.uses_per_size], self.resources, *place)
        check_uses(_loads_of(mode), self.resources, "processes", mode.process_name or "")
        if self.step and mode.time_per_size:
            text = f"a time that grows with the size leaves the grid of step {self.step:g}. Remove this, or step."
            raise InputError(text, *place, "time_per_size")
        if self.step and mode.longest < math.inf and not steps_within(mode.shortest, mode.longest, self.step):
            text = f'the duration on "{mode.unit}", {from_to(mode.shortest, mode.longest)}, is off the grid of step '
            raise InputError(f"{text}{self.step:g}. Give a multiple of the step, another step, or none.", *place)

    def _check_changeovers(self) -> None:
        for number, entry in enumerate(self.changeovers):
            check_uses(entry.uses, self.resources, "changeovers", number)
            if entry.scope == "plant":
                text = (
                    "a network's batches keep no sequence across units, so each unit changes over alone. Remove this."
                )
                raise InputError(text, "changeovers", number, "scope")
        self.changeover_table()


def _loads_of(mode: Mode) -> Collection[str]:
    return () if mode.process is None else mode.process.loads
