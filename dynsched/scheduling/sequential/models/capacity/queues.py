"""Parallel units cannot all start or finish at once, where their batches queue for fewer units."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from dynsched.scheduling.sequential.core.groups import BatchGroup
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.steps import discharge
from dynsched.scheduling.sequential.models.capacity.paths import ProductPath
from dynsched.scheduling.sequential.models.capacity.workload import Workload
from dynsched.solvers.milp.model import Expr, LinearModel, Value, total


class HeadAndTail(NamedTuple):
    """A unit's time before its first task and after its last, and the path that says which products those are."""

    head: Expr
    tail: Expr
    path: ProductPath


class Queues:
    """The first batches of k parallel units have all passed an earlier stage, and the last ones all pass a later one.

    If that stage has n units, the i-th of these batches waits for i // n others, counting from 0.
    """

    def __init__(self, model: LinearModel, instance: Instance, works: Mapping[str, Sequence[Workload]]) -> None:
        self.model = model
        self.instance = instance
        self.works = works
        self._stages: dict[tuple[BatchGroup, int], list[Workload]] = defaultdict(list)
        for each in works.values():
            for work in each:
                self._stages[work.group, work.place].append(work)

    def stagger(self, margins: Mapping[str, HeadAndTail]) -> None:
        pools = dict.fromkeys(tuple(sorted(stage)) for group in self.instance.groups for stage in group.route)
        pools = dict.fromkeys(pool for pool in pools if all(unit in margins for unit in pool))
        for pool in pools:
            works = [work for unit in pool for work in self.works[unit]]
            # A batch that comes twice could be the first or the last on two of the units.
            if len({(work.group, work.place) for work in works}) > len({work.group for work in works}):
                continue
            for servers in (other for other in pools if len(other) < len(pool)):
                if earlier := self._passes(works, servers, -1):
                    self._stagger_heads({unit: margins[unit] for unit in pool}, earlier, len(servers))
                if later := self._passes(works, servers, 1):
                    self._stagger_tails({unit: margins[unit] for unit in pool}, later, len(servers))

    def _passes(
        self, works: Sequence[Workload], servers: tuple[str, ...], direction: int
    ) -> list[tuple[Workload, Workload]]:
        """Each work, with each step on which its batch can pass the servers. Empty unless every batch has to."""
        passes = []
        for work in works:
            route = work.group.route
            places = range(work.place + 1, len(route)) if direction > 0 else range(work.place)
            place = next((place for place in places if route[place].keys() <= set(servers)), None)
            if place is None or (work.group, place) not in self._stages:
                return []
            if direction > 0 and work.step.link != "consecutive":
                return []
            passes += [(work, served) for served in self._stages[work.group, place]]
        return passes

    def _stagger_heads(
        self, pool: Mapping[str, HeadAndTail], passes: list[tuple[Workload, Workload]], servers: int
    ) -> None:
        opens = min(served.window.earliest for _, served in passes)

        def head(work: Workload, served: Workload) -> float:
            entries = self.instance.offsets(work.group).heads
            return opens + served.step.setup + entries[work.place] - entries[served.place] - work.step.setup

        least = _least_by_product(passes, head)
        firsts = [(each.times, least[unit, each.after]) for unit in pool for each in pool[unit].path.first]
        self._queue(total(margins.head for margins in pool.values()), firsts, passes, len(pool), servers)

    def _stagger_tails(
        self, pool: Mapping[str, HeadAndTail], passes: list[tuple[Workload, Workload]], servers: int
    ) -> None:
        afterwards = min(served.window.tail for _, served in passes)
        shortest_stay = min(served.least - served.step.setup for _, served in passes)

        def tail(work: Workload, served: Workload) -> float:
            entries = self.instance.offsets(work.group).heads
            # With several servers, the one that finishes last may have had other batches than this.
            stay = served.least - served.step.setup if servers == 1 else shortest_stay
            return entries[served.place] - entries[work.place + 1] - discharge(work.step) + stay + afterwards

        least = _least_by_product(passes, tail)
        lasts = [(each.times, least[unit, each.before]) for unit in pool for each in pool[unit].path.last]
        self._queue(total(margins.tail for margins in pool.values()), lasts, passes, len(pool), servers)

    def _queue(
        self,
        margin: Expr,
        ends: list[tuple[Value, float]],
        passes: list[tuple[Workload, Workload]],
        units: int,
        servers: int,
    ) -> None:
        unhindered = total(chosen * time for chosen, time in ends)
        used = total(chosen for chosen, _ in ends)
        service = min(served.least for _, served in passes)
        for waits in _waits(used, units, servers):
            self.model.require("batches_queue", margin >= unhindered + waits * service)


def _waits(used: Expr, units: int, servers: int) -> Iterator[Expr]:
    """The sum of i // servers over i < used is convex in `used`. These are its straight pieces."""
    for rounds in range(1, (units - 1) // servers + 1):
        yield total(used - servers * number for number in range(1, rounds + 1))


def _least_by_product(
    passes: list[tuple[Workload, Workload]], time: Callable[[Workload, Workload], float]
) -> dict[tuple[str, str], float]:
    """By unit and product."""
    times = defaultdict(list)
    for work, served in passes:
        times[work.step.unit, work.group.product].append(time(work, served))
    return {key: min(each) for key, each in times.items()}
