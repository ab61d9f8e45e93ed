"""Seeded plants that are small enough to enumerate, and that between them have every sequential feature."""

import warnings
from random import Random

from dynsched.problems.errors import InputWarning
from dynsched.problems.sequential import MAXIMISED, MINIMISED, SequentialPlant

OBJECTIVES = (*MAXIMISED, *MINIMISED, "makespan", "profit", "makespan")
FEATURES = (
    *("alternatives", "setup", "transfer", "load", "link", "stage storage", "max_wait", "range", "curve", "shared"),
    *("revisit", "zero time", "tanks", "ready", "closed", "pausable", "resources", "orders", "demand", "optional"),
    *("changeovers", "methods", "idle", "forbidden", "plant scope", "cleaning crew", "cross transfer", "horizon"),
    "rings",
)
# Only a plant that asks for them has these. They are drawn last, so they change nothing else in a seed's plant.
FURTHER_RULES = ("min_wait", "same unit", "clean", "after", "amount", "late_cost")
NEEDS = {
    "shared": "curve",
    "pausable": "closed",
    "tanks": "rings",
    "same unit": "revisit",
    **dict.fromkeys(("after", "amount", "late_cost"), "orders"),
    "cross transfer": "rings",
    **dict.fromkeys(("methods", "idle", "forbidden", "plant scope", "cleaning crew"), "changeovers"),
}


def random_plant(seed, *features):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        return SequentialPlant(**Draw(seed, *features).plant())


def plant_with_further_rules(seed):
    """One of those rules by turns, each of the others by chance, and two of the other features."""
    draw = Random(-seed)
    rules = {FURTHER_RULES[seed % len(FURTHER_RULES)], *(rule for rule in FURTHER_RULES if draw.random() < 0.3)}
    return random_plant(seed, *rules, *draw.sample(FEATURES, 2))


class Draw:
    """Each seed has one feature and one objective by turns, and about a fifth of the other features by chance.

    Given `features`, it has those and hardly any other, so that they decide the optimum more often.
    """

    def __init__(self, seed, *features):
        self.random = Random(seed)
        self.objective = OBJECTIVES[seed % len(OBJECTIVES)]
        self.has = set(features or [FEATURES[seed % len(FEATURES)]])
        self.has |= {name for name in FEATURES if self.chance(0.03 if features else 0.2)}
        self.has |= {NEEDS[name] for name in self.has & NEEDS.keys()}
        if self.objective in ("tardiness", "earliness"):
            self.has.add("orders")
        if self.objective == "profit":
            self.has |= {"horizon", "optional"}
        if self.has & {"changeovers", "clean"}:
            # A result cannot say in which order two tasks of no length take a unit, which changeovers depend on.
            self.has.discard("zero time")
        self.units = ["U1", "U2", "U3"][: self.random.choice([2, 2, 3])]
        counts = self.random.choice([(1, 1), (2, 1), (2, 1), (1, 1, 1), (1, 1, 1), (2, 2), (2, 1, 1)])
        if "shared" in self.has or len(self.has) > 8:
            counts = (2, 1)
        self.counts = dict(zip("ABC", counts, strict=False))

    def chance(self, probability):
        return self.random.random() < probability

    def sometimes(self, feature, probability=0.5):
        return feature in self.has and self.chance(probability)

    def between(self, low, high):
        return self.random.randint(low, high)

    def plant(self):
        policies = ["NIS", "ZW"] if "rings" in self.has else ["UIS", "UIS", "NIS", "ZW"]
        keys = {
            "objective": self.objective,
            "storage": "NIS" if "tanks" in self.has else self.random.choice(policies),
            "cross_transfer": "cross transfer" in self.has,
            "recipes": "shared" if "shared" in self.has else "per-batch",
            "products": {name: self.product(name) for name in self.counts},
            "units": {unit: self.calendar() for unit in self.units},
        }
        if "horizon" in self.has:
            keys["horizon"] = self.between(6, 11) + len(self.has) // 2
        if "tanks" in self.has:
            keys["tanks"] = {"T1": {"fed_by": [self.random.choice(self.units)]} if self.chance(0.5) else {}}
        if self.has & {"resources", "cleaning crew"}:
            keys["resources"] = {"crew": self.random.choice([1, 1, 2])}
        if "orders" in self.has:
            keys["orders"] = [order for name in self.counts for order in self.orders(name)]
        if "changeovers" in self.has:
            keys["changeovers"] = self.changeovers()
        for product in keys["products"].values():
            self.add_route_rules(product["stages"], keys["storage"])
        for unit in keys["units"].values():
            if self.sometimes("clean", 0.7):
                unit["clean"] = {"every": self.random.choice([1, 2, 2]), "time": self.between(0, 3)}
                unit["clean"]["cost"] = self.between(0, 2)
        self.add_order_rules(keys.get("orders", []), keys["products"])
        return keys

    def add_route_rules(self, stages, storage):
        for stage in stages[:-1]:
            if self.sometimes("min_wait", 0.7) and "link" not in stage:
                stage["min_wait"] = self.between(1, 3)
                if stage.get("storage", storage) == "ZW":
                    stage["storage"] = self.random.choice(["UIS", "NIS"])
                if "max_wait" in stage:
                    stage["max_wait"] += stage["min_wait"]
        if len(stages) > 1 and self.sometimes("same unit", 0.6):
            earlier, units = self.between(1, len(stages) - 1), self.random.sample(self.units, 2)
            for stage in (stages[earlier - 1], stages[-1]):
                stage["unit"] = {unit: {"time": self.between(1, 4)} for unit in units}
            stages[-1]["same_unit_as"] = earlier

    def add_order_rules(self, orders, products):
        numbers = list(range(len(orders)))
        if "after" in self.has:
            self.random.shuffle(numbers)
        for place, number in enumerate(numbers):
            order = orders[number]
            if place and self.sometimes("after", 0.6):
                order["after"] = [str(self.random.choice(numbers[:place]) + 1)]
            if self.sometimes("amount", 0.7):
                order["amount"] = order.pop("batches") * products[order["product"]]["amount"] - self.between(0, 1) / 2
            if self.sometimes("late_cost", 0.8):
                order["late_cost"] = self.between(1, 3) / 2

    def product(self, name):
        most = self.counts[name]
        lengths = {2: [2, 3], 3: [1, 2, 2, 3] if most == 1 else [2], 4: [1, 2, 2]}[sum(self.counts.values())]
        route = self.random.sample(self.units, min(self.random.choice(lengths), len(self.units)))
        if "rings" in self.has:
            # Each product starts where another goes next, which tempts a method to exchange batches.
            size = min(len(self.counts), len(self.units))
            route = [self.units[("ABC".index(name) + step) % size] for step in (0, 1)]
        if len(route) == 2 and most == 1 and self.sometimes("revisit", 0.7):
            route.append(route[0] if self.chance(0.8) else route[1])
        keys = {
            # Under profitability every schedule makes a profit, as the enumeration needs.
            "price": self.between(60, 80) if self.objective == "profitability" else self.between(3, 12),
            "amount": self.between(1, 2),
            "cost": self.between(0, 2),
            "impact": self.between(1, 4),
            "batches": {"min": self.between(0, most - 1), "max": most} if self.sometimes("optional", 0.8) else most,
            "stages": [self.stage(unit, number + 1 == len(route), name) for number, unit in enumerate(route)],
        }
        if self.sometimes("demand", 0.7):
            low = self.between(1, most * keys["amount"])
            keys["demand"] = {"min": low} | self.random.choice([{}, {"max": low}, {"penalty": self.between(1, 9)}])
        return keys

    def stage(self, unit, is_last, product):
        time = 0 if not is_last and self.sometimes("zero time", 0.4) else self.between(1, 3)
        keys = {"unit": unit, "time": time, "cost": self.between(0, 1), "impact": self.between(0, 1)}
        if time and (self.sometimes("curve", 0.3) or ("shared" in self.has and product == "A" and is_last)):
            costs = self.random.choice([(5, 1), (6, 2, 1), (6, 5, 0), (1, 4)])
            keys["curve"] = [[keys["time"] + 2 * n // (len(costs) - 1), cost] for n, cost in enumerate(costs)]
            del keys["time"]
        elif time and self.sometimes("range"):
            keys["time"] = {"min": time, "max": time + self.between(1, 2)}
        if self.sometimes("alternatives", 0.35):
            other = self.random.choice([each for each in self.units if each != unit])
            own = {"time": self.between(1, 4), "cost": self.between(0, 2), "impact": self.between(0, 2)}
            keys["unit"] = {unit: {}, other: own}
        if not is_last and self.sometimes("link"):
            keys["link"] = self.random.choice(["parallel", "semicontinuous"])
        elif self.sometimes("transfer"):
            keys["transfer"] = 1
        extras = [
            ("setup", "setup", self.between(1, 2)),
            ("load", "load", 1),
            ("load", "unload", 1),
            ("stage storage", "storage", self.random.choice(["UIS", "NIS", "ZW"])),
            ("max_wait", "max_wait", self.between(0, 1)),
            ("pausable", "pausable", True),
            ("resources", "uses", {"crew": 1}),
        ]
        return keys | {key: value for feature, key, value in extras if self.sometimes(feature)}

    def calendar(self):
        keys = {"ready": self.between(1, 3)} if self.sometimes("ready", 0.6) else {}
        if self.sometimes("closed", 0.7):
            since = self.between(1, 5)
            keys["closed"] = [[since, since + self.between(1, 2)]] + ([[8, 9]] if self.chance(0.2) else [])
        return keys

    def orders(self, name):
        sizes = [1] if self.counts[name] == 1 else self.random.choice([[1], [2], [1, 1]])
        for size in sizes:
            keys = {"product": name, "batches": size, "release": self.random.choice([0, 0, 1, 3])}
            keys |= {"due": self.between(2, 9), "weight": self.between(1, 3)}
            if self.chance(0.8 if self.objective == "earliness" else 0.25):
                keys["deadline"] = keys["due"] + self.between(2, 6) + len(self.has) // 2
            if keys["due"] == 2:  # a backlog
                keys["due"] = -keys["due"]
            yield keys

    def changeovers(self):
        names = [*self.counts, *(["idle"] if "idle" in self.has else [])]
        pairs = [(a, b) for a in names for b in names if (a, b) != ("idle", "idle")]
        where = {"scope": "plant"} if "plant scope" in self.has else {}
        if not where and self.chance(0.3):
            where = {"unit": self.random.choice(self.units)}
        entries = []
        for method in ["fast", "cheap"] if "methods" in self.has else [None]:
            entry = {"method": method, "time": {}, "cost": {}, "impact": {}, **where}
            for before, after in (pair for pair in pairs if self.chance(0.3 if pair[0] == pair[1] else 0.7)):
                time, cost = (self.between(1, 3), self.between(0, 1)) if method == "cheap" else self.fast_cleaning()
                for key, value in (("time", time), ("cost", cost), ("impact", self.between(0, 2))):
                    entry[key].setdefault(before, {})[after] = value
            entries.append(entry | ({"uses": {"crew": 1}} if self.sometimes("cleaning crew", 0.8) else {}))
        if "forbidden" in self.has:
            entries.append({"forbidden": [self.random.sample(list(self.counts), 2)], **where})
        return entries

    def fast_cleaning(self):
        return self.random.choice([0, 1, 1, 2]), self.between(1, 3)
