"""Plants whose optimum follows by hand.

Filling x from 0 to d at the rate u, for a cost of k u^2 an hour, is cheapest at a steady rate. It then costs k d^2 / T.
"""

import math

import dynsched as ds

INDIRECT = ["nominal", "linear", "quadratic", "piecewise", "polynomial", "iterative-regression", "iterative-envelope"]
FILLING = {
    "duration": {"min": 0.5, "max": 2.5},
    "parameters": {"k": 1},
    "states": {"x": {"initial": 0, "rate": "u"}, "effort": {"initial": 0, "rate": "u^2"}},
    "controls": {"u": {"min": 0, "max": 4, "moves": 2}},
    "cost": "k * effort",
}


def filling(k, **keys):
    return {"unit": "R", "process": "filling", "parameters": {"k": k}, **keys}


def two_fillings(**keys):
    """1 / T1 + 4 / T2 within 3 hours is least, 3, at T = 1 and 2. So the best profit is 17."""
    products = {name: {"price": 10, "demand": 1, "stages": [filling(k)]} for name, k in (("A", 1), ("B", 4))}
    processes = {"filling": FILLING | {"final": ["x == 1"]}}
    return ds.SequentialPlant(**{"horizon": 3, "processes": processes, "products": products, **keys})


def free_amount(process=(), **product):
    """At a price of 2 the best rate is 1, and a batch earns its duration."""
    keys = {"price": 2, "batches": {"max": 2}, "stages": [filling(1, setup=0.5)], **product}
    processes = {"filling": FILLING | {"amount": "x"} | dict(process)}
    return ds.SequentialPlant(horizon=4, processes=processes, products={"A": keys})


def from_history(points, batches=1, **keys):
    product = {"price": 20, "demand": batches, "stages": [{"unit": "R", "curve": points}]}
    return ds.SequentialPlant(products={"A": product}, **keys)


def isothermal_point(product, temperature):
    """The closed form of chapter 7's example 1: time and cost."""
    k0, energy, c0, heat, mass = {"A": (2.1e5, 59029, 249.65, 113, 5000), "B": (1.8e8, 74826, 221.95, 152, 6000)}[
        product
    ]
    time = 19 / (3600 * k0 * c0 * math.exp(-energy / (8.314 * temperature)))
    return time, 90 / 3.6e6 * mass * (heat * 0.95 + 4.186 * (temperature - 298.15))


def durations(result, product=None):
    """Of the first stage, in rising order."""
    return sorted(b.tasks[0].end - b.tasks[0].start for b in result.batches if product in (None, b.product))


def solved(plant, method, **options):
    """A verified answer that claims no more than a heuristic may."""
    result = ds.solve(plant, method=method, **{"time_limit": 120, **options})
    assert (result.status, result.bound, result.method) == ("feasible", None, method), result.explanation
    assert ds.verify(result).violations == []
    return result
