"""A schedule's tasks with the instants that the result leaves implicit."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from dynsched.problems.errors import suggest
from dynsched.problems.schedules import Batch, Task
from dynsched.problems.stages import Route, Step


@dataclass(slots=True, eq=False)
class Visit:
    """A batch's stay in one unit."""

    batch: Batch
    stage: int
    task: Task
    step: Step
    taken: float
    enters: float
    departs: float

    @property
    def processing(self) -> float:
        """The time from start to end, less the pauses."""
        return self.task.end - self.task.start - sum(until - since for since, until in self.task.pauses or ())

    def __str__(self) -> str:
        return f"{self.batch.id} (stage {self.stage + 1} on {self.task.unit})"


RoutedBatch = list[Visit]  # one batch's visits, along its route


def check_route(batch: Batch, routes: Mapping[str, Route]) -> Iterator[str]:
    """A batch is of a known product, and has a task for each stage on one of that stage's units."""
    route = routes.get(batch.product)
    if route is None:
        yield f'{batch.id} is of "{batch.product}", which is no product. {suggest(batch.product, routes)}'
    elif len(batch.tasks) != len(route):
        yield f"{batch.id} has {len(batch.tasks)} tasks, but {batch.product} has {len(route)} stages."
    else:
        for number, (task, stage) in enumerate(zip(batch.tasks, route, strict=True), 1):
            if task.unit not in stage:
                yield f"{batch.id} runs stage {number} on {task.unit}, but that stage needs {' or '.join(stage)}."


def visits_of(batch: Batch, route: Route) -> RoutedBatch:
    visits = []
    transfer_in = 0.0
    for number, task in enumerate(batch.tasks):
        step = route[number][task.unit]
        enters = task.start - step.load - transfer_in
        departs = task.leaves - step.transfer - step.unload
        visits.append(Visit(batch, number, task, step, enters - step.setup, enters, departs))
        transfer_in = step.transfer
    return visits


def completion(visits: RoutedBatch) -> float:
    return max(visit.task.leaves for visit in visits)


def ranks(times: Sequence[float], tick: float) -> list[int]:
    """For each time its place among the distinct instants, so that rounding noise cannot decide a sequence."""
    found = [0] * len(times)
    rank, last = -1, -float("inf")
    for index in sorted(range(len(times)), key=times.__getitem__):
        if times[index] - last > tick:
            rank, last = rank + 1, times[index]
        found[index] = rank
    return found
