"""A process's load whose timing does not matter, as it has no limit and one price, is only a part of its cost."""

from collections.abc import Collection
from dataclasses import replace

from dynsched.problems.expressions import call
from dynsched.problems.sequential import SequentialPlant
from dynsched.problems.stages import Route, Step


def with_flat_prices_as_costs(route: Route, plant: SequentialPlant, profiled: Collection[str]) -> Route:
    """Its processes keep only the loads on the `profiled` resources."""

    def priced(step: Step) -> Step:
        process = step.process
        if process is None or not process.loads.keys() - set(profiled):
            return step
        cost, utilities = process.cost, plant.utilities()
        for name, load in process.loads.items():
            if name not in profiled and (price := utilities[name].price.at(0.0)):
                bill = call("*", price, load.total)
                cost = bill if cost is None else call("+", cost, bill)
        loads = {name: load for name, load in process.loads.items() if name in profiled}
        return replace(step, process=replace(process, cost=cost, loads=loads))

    return [{unit: priced(step) for unit, step in stage.items()} for stage in route]
