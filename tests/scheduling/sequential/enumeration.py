"""The true optimum of a tiny plant without dynamics, by trying every alternative that docs/plant-rules.md leaves open.

Batch counts, units, tanks, pauses, sequences and cleaning methods are listed one by one. What remains are rules of
the form "this instant is at least so long after that one", whose earliest solution is the best unless a cost depends
on a duration. Then a small linear programme decides. An alternative is skipped only if it cannot beat the best so far.
"""

import math
from collections import Counter, defaultdict, namedtuple
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter
from itertools import combinations, combinations_with_replacement, compress, count, pairwise, permutations, product

import numpy as np
from scipy.optimize import linprog

from dynsched.problems.schedules import Batch

NOISE = 1e-9
RATIOS = ("profitability", "productivity", "relative-impact")
Optimum = namedtuple("Optimum", "objective batches")
Variant = namedtuple("Variant", "step exit pauses piece")  # exit is "direct", "storage", or ("tank", name)
Way = namedtuple("Way", "method time cost uses")
Cleaning = namedtuple("Cleaning", "key task way start end")


class Instant(namedtuple("Instant", "unknown offset")):
    def __add__(self, time):
        return Instant(self.unknown, self.offset + time)


ZERO, MAKESPAN = Instant(0, 0.0), Instant(1, 0.0)


def optimum(plant):
    """The best objective with a schedule that reaches it, or None if the plant has no schedule."""
    search = Search(plant)
    empty = None
    for batches in batch_sets(plant):
        if not batches:
            empty = Optimum(-(1 if plant.maximizes else 0) * sales_and_penalty(plant, {})[1], [])
            if plant.objective not in RATIOS:
                search.offer(empty)
        else:
            Instance(plant, batches, search).explore()
    # With a loss, a longer makespan would be better, which earliest times do not find.
    assert plant.objective != "profitability" or search.best is None or search.best.objective > 0
    return search.best or empty


class Search:
    def __init__(self, plant):
        self.sign = -1 if plant.maximizes else 1
        self.table = plant.changeover_table()
        self.best = None

    def improves(self, objective):
        return self.best is None or self.sign * objective < self.sign * self.best.objective - NOISE

    def offer(self, candidate):
        if self.improves(candidate.objective):
            self.best = candidate


def closed(plant, unit):
    return plant.units[unit].closed_periods() if unit in plant.units else []


def sales_and_penalty(plant, counts):
    sales = penalty = 0.0
    for name, keys in plant.products.items():
        made = counts.get(name, 0) * keys.amount
        sales += keys.price * (min(made, keys.demand.high) if keys.demand else made)
        if keys.demand and made < keys.demand.low - NOISE:
            soft = keys.demand.penalty is not None and plant.objective == "profit"
            penalty += keys.demand.penalty * (keys.demand.low - made) if soft else math.inf
    return sales, penalty


def batch_sets(plant):
    """Every set of (product, order, a variant for each stage) that meets the counts and the hard demands."""
    groups = []
    for name in plant.products:
        route = plant.route(name)
        ways = list(product(*(list(variants(plant, stage, stage is route[-1])) for stage in route)))
        ways = [
            way
            for way in ways
            if all(way[(v.step.same_unit_as or n) - 1].step.unit == v.step.unit for n, v in enumerate(way, 1))
        ]
        orders = [(n, batches_for(plant, order)) for n, order in enumerate(plant.orders) if order.product == name]
        ordered = sum(size for _, size in orders)
        fewest, most = plant.batch_ranges()[name]
        sizes = [(number, [size]) for number, size in orders] + [
            (None, range(fewest - ordered, int(most) - ordered + 1))
        ]
        for number, options in sizes:
            batches = [(name, number, way) for way in ways]
            groups.append([some for size in options[::-1] for some in combinations_with_replacement(batches, size)])
    for chosen in product(*groups):
        batches = [batch for some in chosen for batch in some]
        if sales_and_penalty(plant, Counter(name for name, _, _ in batches))[1] < math.inf:
            yield batches


def batches_for(plant, order):
    if order.amount is None:
        return order.batches
    return next(size for size in count(1) if size * plant.products[order.product].amount >= order.amount)


def variants(plant, stage, is_last):
    for unit, step in stage.items():
        exits = ["direct"]
        if not is_last and step.link == "consecutive" and step.storage == "UIS":
            exits = ["storage", "direct"] if step.unload + step.transfer else ["storage"]
        elif not is_last and step.link == "consecutive" and step.storage == "NIS":
            exits += [
                ("tank", name) for name, tank in plant.tanks.items() if tank.fed_by is None or unit in tank.fed_by
            ]
        periods = closed(plant, unit) if step.pausable else []
        pauses = [some for size in range(len(periods) + 1) for some in combinations(periods, size)]
        points = step.curve or [(step.shortest, 0.0), (step.longest, 0.0)]
        for way_out, paused, piece in product(exits, pauses, list(pairwise(points)) or [(points[0], points[0])]):
            yield Variant(step, way_out, paused, piece)


class Task:
    """The instants of one task. `since` and `until` are when it holds its unit."""

    def __init__(self, batch, name, variant, previous, new_instant):
        self.batch, self.product, self.previous, self.following = batch, name, previous, None
        self.step, self.exit, self.pauses, self.piece = variant
        self.enters, self.end, self.departs, self.cleaning, self.periodic = (new_instant() for _ in range(5))
        self.place = self.step.unit
        self.since = self.enters + -self.step.setup
        self.start = self.enters + self.step.load + (previous.step.transfer if previous else 0)
        self.until = self.departs + self.step.unload + self.step.transfer
        self.paused = sum(until - since for since, until in self.pauses)
        self.stage = previous.stage + 1 if previous else 0


TankStay = namedtuple("TankStay", "place since until task")


@dataclass(frozen=True)
class Node:
    """`least[i, j]` is the least that instant j can lie after instant i, given the rules so far."""

    least: np.ndarray
    rules: tuple = ()
    cost: float = 0.0
    impact: float = 0.0
    cleanings: tuple = ()
    neighbours: tuple = ()
    listing: tuple = ()

    def holds(self, earlier, later):
        return self.least[earlier.unknown, later.unknown] >= earlier.offset - later.offset - NOISE

    def obeying(self, rules):
        """This node with each (earlier, later) of `rules` too, or None if they cannot hold."""
        least = self.least
        for earlier, later in rules:
            i, j, gap = earlier.unknown, later.unknown, earlier.offset - later.offset
            if least[j, i] + gap > NOISE:
                return None
            if least[i, j] < gap:
                least = np.maximum(least, least[:, i, None] + (least[j] + gap))
        return replace(self, least=least, rules=(*self.rules, *rules))


def at_once(one, other):
    return [(one, other), (other, one)]


class Instance:
    """One set of batches on given units and tanks, whose sequences and times are still open."""

    def __init__(self, plant, batches, search):
        self.plant, self.search, self.batches = plant, search, batches
        numbers = count(2)

        def new_instant():
            return Instant(next(numbers), 0.0)

        self.routes = []
        for number, (name, _, way) in enumerate(batches):
            route = []
            for variant in way:
                route.append(Task(number, name, variant, route[-1] if route else None, new_instant))
            for task, following in pairwise(route):
                task.following = following
            self.routes.append(route)
        self.tasks = [task for route in self.routes for task in route]
        self.units, self.tanks = defaultdict(list), defaultdict(list)
        for task in self.tasks:
            self.units[task.place].append(task)
            if isinstance(task.exit, tuple):
                self.tanks[task.exit[1]].append(TankStay(task.exit[1], task.departs, task.following.start, task))
        self.final_cleanings = {unit: new_instant() for unit in self.units}
        # Under tardiness an order's mark is the later of due and complete, and under earliness the earlier.
        self.marks = {number: new_instant() for number, order in enumerate(plant.orders) if order.due is not None}
        self.size = next(numbers)
        sales, penalty = sales_and_penalty(plant, Counter(name for name, _, _ in batches))
        made = [plant.products[name] for name, _, _ in batches]
        self.amount = sum(keys.amount for keys in made)
        self.margin = sales - penalty - sum(k.cost for k in made) - sum(task.step.cost for task in self.tasks)
        self.impact = sum(keys.impact for keys in made) + sum(task.step.impact for task in self.tasks)
        self.curved = [task for task in self.tasks if task.step.curve]

    def explore(self):
        least = np.full((self.size, self.size), -np.inf)
        np.fill_diagonal(least, 0.0)
        least[0] = 0.0
        root = Node(least, listing=tuple(range(len(self.batches))))
        if not self.promising(root):
            return
        rules = [rule for task in self.tasks for rule in self.task_rules(task)]
        rules += [] if self.plant.horizon is None else [(MAKESPAN, ZERO + self.plant.horizon)]
        for number, mark in self.marks.items():
            due = ZERO + self.plant.orders[number].due
            late = [(due, mark), *((task.until, mark) for task in self.tasks_of(number))]
            early = [(mark, ZERO + max(self.plant.orders[number].due, 0))]  # no instant lies before 0
            rules += early if self.plant.objective == "earliness" else late
        steps = [self.plant_sequences] if self.search.table.plant_wide else [self.sequences(u) for u in self.units]
        steps += [
            self.periodic_cleanings(unit)
            for unit in self.units
            if unit in self.plant.units and self.plant.units[unit].clean
        ]
        steps += [self.tank_sequences(stays) for stays in self.tanks.values()]
        self.descend(root.obeying(rules), steps)

    def tasks_of(self, order):
        return [task for task in self.tasks if self.batches[task.batch][1] == order]

    def ready(self, unit):
        return ZERO + (self.plant.units[unit].ready if unit in self.plant.units else 0.0)

    def task_rules(self, task):
        step, following = task.step, task.following
        (shortest, _), (longest, _) = task.piece
        yield from [(self.ready(task.place), task.since), (task.end, task.departs), (task.until, MAKESPAN)]
        yield task.start + shortest + task.paused, task.end
        if longest < math.inf:
            yield task.end, task.start + longest + task.paused
        for since, until in task.pauses:
            yield from [(task.start, ZERO + since), (ZERO + until, task.end)]
        if step.storage == "ZW" or step.link != "consecutive":
            yield task.departs, task.end
        if step.max_wait is not None:
            yield following.enters if following else task.departs, task.end + step.max_wait
        if step.min_wait:
            yield task.end + step.min_wait, following.enters
        if following and task.exit == "direct":
            discharge = {"consecutive": task.departs, "parallel": task.enters, "semicontinuous": task.start}
            yield from at_once(discharge[step.link], following.enters)
        elif following:
            yield task.until, following.enters
        if (number := self.batches[task.batch][1]) is not None:
            order = self.plant.orders[number]
            if task.previous is None:
                yield ZERO + order.release, task.enters
                yield from (
                    (other.until, task.enters) for name in order.after for other in self.tasks_of(int(name) - 1)
                )
            if order.deadline is not None:
                yield task.until, ZERO + order.deadline

    def descend(self, node, steps):
        if node is None or not self.promising(node):
            return
        if steps:
            for child in steps[0](node):
                self.descend(child, steps[1:])
        elif self.plant.cross_transfer or not self.has_ring(node):
            self.decide(node, list(self.disjunctions(node)))

    def sequences(self, unit):
        def children(node):
            for tasks in permutations(self.units[unit]):
                if ordered := self.in_sequence(node, tasks):
                    gaps = list(pairwise([None, *tasks, None]))
                    names = [[task.product if task else "idle" for task in gap] for gap in gaps]
                    for ways in product(*(self.search.table.cleanings(unit, *pair) for pair in names)):
                        yield self.cleaned(ordered, ways, [(unit, *gap, w) for gap, w in zip(gaps, ways, strict=True)])

        return children

    def plant_sequences(self, node):
        for listing in permutations(range(len(self.batches))):
            entries = [self.routes[number][0].enters for number in listing]
            ordered = replace(node, listing=listing).obeying(list(pairwise(entries)))
            gaps = []
            for unit, tasks in self.units.items():
                tasks = sorted(tasks, key=lambda task, listing=listing: listing.index(task.batch))
                ordered = ordered and self.in_sequence(ordered, tasks)
                gaps += [
                    (unit, a, b) for a, b in pairwise([None, *tasks, None]) if not (a and b and a.batch == b.batch)
                ]
            names = pairwise(["idle", *(self.batches[number][0] for number in listing), "idle"])
            for ways in product(*(self.search.table.cleanings(gaps[0][0], *pair) for pair in names)) if ordered else ():
                cleanings = [(unit, a, b, ways[listing.index(b.batch) if b else -1]) for unit, a, b in gaps]
                yield self.cleaned(ordered, ways, cleanings)

    def periodic_cleanings(self, unit):
        rule = self.plant.units[unit].clean
        way = Way(None, rule.time, rule.cost, {})

        def children(node):
            gaps = [(earlier, later) for earlier, later in node.neighbours if earlier.place == unit]
            changeovers = {each.task: each.start for each in node.cleanings if each.key == "changeover"}
            for chosen in product([False, True], repeat=len(gaps)):
                counts = [1]
                for (earlier, later), is_cleaned in zip(gaps, chosen, strict=True):
                    counts.append(1 if is_cleaned else counts[-1] + (earlier.batch != later.batch))
                if max(counts) > rule.every:
                    continue
                rules, cleanings = [], []
                for earlier, later in compress(gaps, chosen):
                    end = later.periodic + rule.time
                    rules += [(earlier.until, later.periodic), (end, changeovers.get(later, later.since))]
                    cleanings.append(Cleaning("periodic_cleaning", later, way, later.periodic, end))
                cost = node.cost + rule.cost * len(cleanings)
                yield replace(node, cost=cost, cleanings=(*node.cleanings, *cleanings)).obeying(rules)

        return children

    def tank_sequences(self, stays):
        return lambda node: (self.in_sequence(node, order) for order in permutations(stays))

    @staticmethod
    def in_sequence(node, stays):
        node = node.obeying([(earlier.until, later.since) for earlier, later in pairwise(stays)])
        return node and replace(node, neighbours=(*node.neighbours, *pairwise(stays)))

    def cleaned(self, node, paid, gaps):
        rules, cleanings = [], []
        for unit, earlier, later, way in gaps:
            start = later.cleaning if later else self.final_cleanings[unit]
            if way.time or way.method:
                rules += [(earlier.until if earlier else self.ready(unit), start)]
                rules += [(start + way.time, later.since if later else MAKESPAN)]
                key = "changeover" if later else "final_changeover"
                cleanings.append(Cleaning(key, later or earlier, way, start, start + way.time))
        cost, impact = node.cost + sum(way.cost for way in paid), node.impact + sum(way.impact for way in paid)
        return replace(node, cost=cost, impact=impact, cleanings=(*node.cleanings, *cleanings)).obeying(rules)

    def has_ring(self, node):
        """Whether the entries and exits have no order. An exit that is an entry elsewhere is one event with it."""
        events = TopologicalSorter()
        exit_of = {}
        for task in self.tasks:
            step, following = task.step, task.following
            stay = next((stay for stays in self.tanks.values() for stay in stays if stay.task is task), None)
            held = following and step.link == "consecutive" and step.storage != "UIS"
            exit_of[task] = (stay or following) if held and not step.unload + step.transfer else ("exit", task)
            if stay:
                exit_of[stay] = ("exit", stay) if following.step.load + step.transfer else following
            for earlier, later in pairwise(filter(None, [task, stay, following])):
                events.add(later, earlier)
        for stay, event in exit_of.items():
            events.add(event, stay)
        for earlier, later in node.neighbours:
            if exit_of[earlier] is not later:
                events.add(later, exit_of[earlier])
        try:
            events.prepare()
        except CycleError:
            return True
        return False

    def disjunctions(self, node):
        """Lists of rules, one of which must hold."""
        timed = [each for each in node.cleanings if each.way.time]
        work = [(task.place, task.since, task.end, task.pauses) for task in self.tasks]
        for unit, start, end, pauses in work + [(each.task.place, each.start, each.end, ()) for each in timed]:
            for since, until in set(closed(self.plant, unit)) - set(pauses):
                yield [(end, ZERO + since), (ZERO + until, start)]
        claims = [(task.start, task.end, task.step.uses) for task in self.tasks if task.step.longest]
        claims += [(each.start, each.end, each.way.uses) for each in timed]
        for resource, limit in self.plant.resources.items():
            rivals = [(start, end, uses[resource]) for start, end, uses in claims if uses.get(resource)]
            most = int(limit / min((need for _, _, need in rivals), default=1)) + 1
            for group in (group for size in range(1, most + 1) for group in combinations(rivals, size)):
                if sum(need for _, _, need in group) > limit + NOISE:
                    yield [(one[1], other[0]) for one, other in permutations(group, 2)]
        for number, mark in self.marks.items() if self.plant.objective == "earliness" else ():
            yield [(mark, task.until) for task in self.tasks_of(number)]

    def decide(self, node, disjunctions):
        if node is None or not self.promising(node):
            return
        still_open = [rules for rules in disjunctions if not any(node.holds(*rule) for rule in rules)]
        if still_open:
            first, *others = sorted(still_open, key=len)
            for rule in first:
                self.decide(node.obeying([rule]), others)
        elif (times := self.best_times(node)) is not None and self.search.improves(self.objective(node, times)):
            self.search.offer(Optimum(self.objective(node, times), self.schedule(node, times)))

    def promising(self, node):
        """Changeovers still to come may only add cost and impact: the plants here have none that is negative."""
        if self.search.best is None:
            return True
        times = -node.least[:, 0] if self.plant.objective == "earliness" else node.least[0]
        return self.search.improves(
            self.objective(node, times, sum(min(t.piece[0][1], t.piece[1][1]) for t in self.curved))
        )

    def objective(self, node, times, curve_cost=None):
        if curve_cost is None:
            curve_cost = sum(np.interp(duration(t, times), *zip(*t.piece, strict=True)) for t in self.curved)
        profit, impact, makespan = self.margin - node.cost - curve_cost, self.impact + node.impact, times[1]
        orders = [(self.plant.orders[number], times[mark.unknown]) for number, mark in self.marks.items()]
        profit -= sum(order.late_cost * max(mark - order.due, 0) for order, mark in orders)
        return {
            "profit": lambda: profit,
            "impact": lambda: impact,
            "makespan": lambda: makespan,
            "tardiness": lambda: sum(order.weight * max(mark - order.due, 0) for order, mark in orders),
            "earliness": lambda: sum(order.weight * max(order.due - mark, 0) for order, mark in orders),
            "profitability": lambda: profit / max(makespan, NOISE),
            "productivity": lambda: self.amount / max(makespan, NOISE),
            "relative-impact": lambda: impact / self.amount,
        }[self.plant.objective]()

    def best_times(self, node):
        if self.curved:
            return self.times_by_linear_programme(node)
        if self.plant.objective == "earliness":
            node = node.obeying([(ZERO + -node.least[mark.unknown, 0], mark) for mark in self.marks.values()])
        return node.least[0]

    def times_by_linear_programme(self, node):
        unit = np.eye(self.size)
        rows = {
            "A_ub": [unit[earlier.unknown] - unit[later.unknown] for earlier, later in node.rules],
            "b_ub": [later.offset - earlier.offset for earlier, later in node.rules],
            "A_eq": [unit[0]],
            "b_eq": [0.0],
        }
        length = {task: unit[task.end.unknown] - unit[task.start.unknown] for task in self.curved}
        for one, other in combinations(self.curved if self.plant.recipes == "shared" else [], 2):
            if (one.product, one.stage, one.place) == (other.product, other.stage, other.place):
                rows["A_eq"].append(length[one] - length[other])
                rows["b_eq"].append(one.start.offset + one.paused - other.start.offset - other.paused)
        cost = sum(length[task] * slope(*task.piece) for task in self.curved)
        marks = sum((self.plant.orders[n].weight * unit[mark.unknown] for n, mark in self.marks.items()), 0 * unit[0])
        cost = cost + sum(self.plant.orders[n].late_cost * unit[mark.unknown] for n, mark in self.marks.items())
        goal = {"profit": cost, "tardiness": marks, "earliness": -marks}.get(self.plant.objective, unit[1])
        times = linprog(goal, **rows).x
        while times is not None and self.plant.objective == "profitability" and self.objective(node, times) > 0:
            better = linprog(cost + self.objective(node, times) * unit[1], **rows).x
            if self.objective(node, better) < self.objective(node, times) + NOISE:
                break
            times = better
        return times

    def schedule(self, node, times):
        def at(instant):
            return float(times[instant.unknown] + instant.offset)

        records = {
            t: {"unit": t.place, "start": at(t.start), "end": at(t.end), "leaves": at(t.until)} for t in self.tasks
        }
        for task in self.tasks:
            records[task]["pauses"] = list(task.pauses) or None
        for stay in (stay for stays in self.tanks.values() for stay in stays):
            records[stay.task]["tank"] = {"name": stay.place, "enters": at(stay.since), "leaves": at(stay.until)}
        for each in node.cleanings:
            records[each.task][each.key] = {"start": at(each.start), "end": at(each.end)}
            records[each.task][each.key] |= {} if each.key == "periodic_cleaning" else {"method": each.way.method}
        batches = []
        for number in node.listing:
            (name, order, _), tasks = self.batches[number], [records[task] for task in self.routes[number]]
            amount = self.plant.products[name].amount
            batches.append(Batch(id=f"{name}-{number + 1}", product=name, order=order, amount=amount, tasks=tasks))
        return batches


def duration(task, times):
    return times[task.end.unknown] - times[task.start.unknown] - task.start.offset - task.paused


def slope(first, last):
    return (last[1] - first[1]) / (last[0] - first[0]) if last[0] > first[0] else 0.0
