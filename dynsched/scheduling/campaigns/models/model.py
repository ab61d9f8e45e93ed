"""A plant as a MILP: a relaxation that knows only starts, ends and totals, to which trains add their timelines."""

from collections.abc import Collection, Iterable
from copy import copy
from itertools import groupby, pairwise
from typing import Self

from dynsched.problems.campaigns import CampaignPlant
from dynsched.scheduling.campaigns.models.events import Timeline, Train, trains_of
from dynsched.scheduling.campaigns.models.sequences import CampaignPrecedence, Occupancy, UnitSequencing
from dynsched.scheduling.campaigns.models.slots import CampaignSlot, add_slots
from dynsched.scheduling.campaigns.models.supplies import add_supplies
from dynsched.solvers.milp.model import Binary, Expr, LinearModel, Solution, Truth, total
from dynsched.solvers.run import Run


class CampaignModel:
    """A relaxation of the plant as it is built, and exact once every train has its timeline."""

    def __init__(self, plant: CampaignPlant, run: Run) -> None:
        self.plant = plant
        self.model = LinearModel()
        self.slots = add_slots(self.model, plant)
        self.supplies = add_supplies(self.model, plant, self.slots)
        self.trains = trains_of(self.slots, self.supplies)
        self.timelines: list[Timeline] = []
        self.sequencing: dict[str, UnitSequencing] = {}
        self.precedence = CampaignPrecedence()
        table = plant.changeover_table()
        for unit, calendar in plant.calendars().items():
            run.check()
            periods = calendar.open_periods(plant.horizon)
            self.sequencing[unit] = UnitSequencing(
                self.model, unit, self._occupancies(unit), periods, table, self.precedence
            )
        self._fill_like_tanks_in_order()
        earnings = total(self._earnings(name) for name in plant.materials)
        self.model.objective = earnings - total(sequencing.cost for sequencing in self.sequencing.values())

    def with_timelines(
        self, trains: Iterable[Train], run: Run, reference: Solution | None = None, free: Collection[CampaignSlot] = ()
    ) -> Self:
        """A copy that knows these trains' stock at every instant. The relaxation's variables keep their numbers."""
        other = copy(self)
        other.model = LinearModel(list(self.model.variables), list(self.model.constraints), self.model.objective)
        other.timelines = [Timeline(other.model, train, run, reference, free) for train in trains]
        return other

    def with_decisions_of(self, reference: Solution, binaries: Iterable[Truth] | None = None) -> Self:
        """A copy in which these binaries are as in the reference.

        By default, all its lines, sequences and tanks are.
        """
        other, variables = copy(self), list(self.model.variables)
        if binaries is None:
            binaries = [Binary(index) for index, variable in enumerate(variables) if variable.whole]
        for binary in binaries:
            if isinstance(binary, Binary):
                value = reference.holds(binary)
                variables[binary.index] = variables[binary.index]._replace(low=value, high=value)
        other.model = LinearModel(variables, self.model.constraints, self.model.objective)
        return other

    def translated(self, solution: Solution, other: "CampaignModel") -> Solution:
        """The values of another relaxation's variables, for those of the same name here. The rest are 0."""
        values = {(each.family, each.key): solution(Expr({n: 1.0})) for n, each in enumerate(other.model.variables)}
        return Solution([values.get((each.family, each.key), 0.0) for each in self.model.variables])

    def made(self, name: str) -> Expr:
        return total(slot.amount for slot in self.slots if slot.material == name)

    def like_tanks(self) -> list[list[str]]:
        """Those that are listed in a row, and that nothing tells apart."""
        plant = self.plant
        special = {*plant.units, *(unit for entry in plant.changeovers for unit in entry.unit or ())}
        ordinary = (tank for tank in plant.tanks if tank not in special)
        return [list(alike) for _, alike in groupby(ordinary, plant.tanks.__getitem__)]

    def _occupancies(self, unit: str) -> list[Occupancy]:
        on_line = [
            Occupancy(slot, slot.on[unit], slot.end, slot.length[unit]) for slot in self.slots if unit in slot.on
        ]
        in_tank = [
            Occupancy(slot, slot.takes[unit], slot.emptied, Expr({})) for slot in self.slots if unit in slot.takes
        ]
        return on_line + in_tank

    def _fill_like_tanks_in_order(self) -> None:
        """Of two tanks that are alike, a campaign takes the second only if it or an earlier one has the first."""
        for alike in self.like_tanks():
            for first, second in pairwise(alike):
                so_far = Expr({})
                for slot in (slot for slot in self.slots if first in slot.takes):
                    so_far += slot.takes[first]
                    self.model.require("like_tanks_in_order", so_far >= slot.takes[second])

    def _earnings(self, name: str) -> Expr:
        """What is made and not consumed is sold, up to the demand's `max`. A shortfall is barred or penalised."""
        model = self.model
        material = self.plant.materials[name]
        made = self.made(name)
        if not self.plant.may_remain(name):
            return made * -material.cost
        demand = material.demand
        sold = model.variable("sold", (name,), "amount", 0, min(demand.high, model.extent(made)[1]))
        short = model.variable("short", (name,), "amount", 0, demand.low - material.hard_demand)
        consumed = total(supply.amount for supply in self.supplies if supply.supplier.material == name)
        model.require("sell_what_remains", sold <= made - consumed)
        model.require("meet_demand", sold + short >= demand.low)
        return material.price * sold - material.cost * made - (demand.penalty or 0.0) * short
