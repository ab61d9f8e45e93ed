"""Schedules with resources, whose loads and bills are easy to work out."""

from scheduling.sequential.handmade import batch, plant, result, stage, task

POWER = {"limit": [[0, 6], [3, 2]], "price": [[0, 4], [1, -1]], "peak_price": 10, "unit": "kW"}


def two_units(power=POWER, second=1, **keys):
    """UA draws 3 from 0 to 2, and UB 2 from 1 to 3. Energy costs 12 - 3 - 4, and the peak 50."""
    products = {
        name: {"price": 40, "stages": [stage(f"U{name}", 2, uses={"power": load})]}
        for name, load in (("A", 3), ("B", 2))
    }
    problem = plant(products, objective="profit", horizon=4, resources={"power": power}, **keys)
    return result(problem, [batch("A", task("UA", 0, 2)), batch("B", task("UB", second, second + 2))], 80 - 55)


def spiked():
    """A load of 1 for 100 hours, with a spike of 9 more that lasts two minutes."""
    load = "1 + 9 * max(0, 1 - 60 * abs(t - 37))"
    process = {"duration": 100, "states": {"x": {"initial": 0, "rate": 1}}, "uses": {"power": load}}
    problem = plant({"A": [stage("UA", process="p")]}, resources={"power": 12}, processes={"p": process})
    return result(problem, [batch("A", task("UA", 0, 100, recipe={"duration": 100}))], 100)
