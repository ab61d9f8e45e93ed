"""A problem's file, written in other units or with other names. This shares nothing with the product's own scaling."""

from typing import NamedTuple

FACTORS = [1, 60, 3600, 1 / 24, 1 / 3600, 1e3, 1e6, 1e-3, 1e-6, 0.3, 7]
_TIMES = {
    *("time", "setup", "transfer", "load", "unload", "min_wait", "max_wait", "horizon", "step", "ready", "closed"),
    *("release", "due", "deadline", "at", "min_run", "period_length"),
}
_AMOUNTS = {"amount", "size", "initial", "capacity", "demand"}
_PRICES = {"price", "penalty", "cost_per_size", "holding"}


class Units(NamedTuple):
    """What each kind of number is multiplied by."""

    time: float = 1
    amount: float = 1
    money: float = 1
    impact: float = 1
    resource: float = 1
    weight: float = 1

    @classmethod
    def drawn(cls, rng):
        return cls(*(rng.choice(FACTORS) for _ in cls._fields))

    def of_objective(self, name):
        return {
            "profit": self.money,
            "profitability": self.money / self.time,
            "productivity": self.amount / self.time,
            "makespan": self.time,
            "tardiness": self.time * self.weight,
            "earliness": self.time * self.weight,
            "impact": self.impact,
            "relative-impact": self.impact / self.amount,
            "stock": self.amount * self.time,
        }[name]


def in_units(keys, units):
    """No name in the plant may be a key of the format."""
    factors = dict.fromkeys(_TIMES, units.time) | dict.fromkeys(_AMOUNTS, units.amount)
    factors |= dict.fromkeys(_PRICES, units.money / units.amount)
    factors |= dict.fromkeys(("uses", "resources"), units.resource)
    factors |= {"impact": units.impact, "weight": units.weight, "rate": units.amount / units.time}
    factors |= {"late_cost": units.money / units.time}
    factors |= {"time_per_size": units.time / units.amount, "uses_per_size": units.resource / units.amount}
    costs_by_amount = keys["kind"] in ("campaigns", "planning")

    def converted(value, path):
        if path[-1:] == ("curve",):
            return [[time * units.time, cost * units.money] for time, cost in value]
        if isinstance(value, dict):
            return {key: converted(each, (*path, key)) for key, each in value.items()}
        if isinstance(value, list):
            return [converted(each, path) for each in value]
        if isinstance(value, bool | str):
            return value
        if "cost" in path:
            return value * units.money / (units.amount if costs_by_amount and "changeovers" not in path else 1)
        return value * next((factors[key] for key in reversed(path) if key in factors), 1)

    if keys["kind"] == "sequential":  # these two default to 1, not to 0
        keys = keys | {"products": {name: {"amount": 1} | each for name, each in keys["products"].items()}}
        keys["orders"] = [{"weight": 1} | order for order in keys.get("orders", ())]
    return converted(keys, ())


def each_product_in_its_own_unit(keys, rng):
    """Of amount. That is possible where amounts of different products are never added up."""
    if "products" not in keys or keys.get("objective") in ("productivity", "relative-impact"):
        return keys
    own = {name: in_units(keys, Units(amount=rng.choice(FACTORS)))["products"][name] for name in keys["products"]}
    return keys | {"products": own}


def renamed(keys, unit_names, rng):
    """With new names that sort differently, and with every table and every list of entries shuffled."""
    tables = ("products", "materials", "tasks", "tanks", "resources", "units")
    names = sorted({*unit_names, *(name for table in tables for name in keys.get(table, ()))})
    new = dict(zip(names, (f"n{number}" for number in rng.sample(range(100), len(names))), strict=True))

    def changed(value, key=None):
        if isinstance(value, dict):
            entries = rng.sample(list(value.items()), len(value))
            return {new.get(name, name): changed(each, name) for name, each in entries}
        if isinstance(value, list):
            is_unordered = key in ("orders", "deliveries", "changeovers", "groups", "unit", "forbidden")
            return [changed(each) for each in (rng.sample(value, len(value)) if is_unordered else value)]
        return new.get(value, value) if isinstance(value, str) else value

    return changed(keys)
