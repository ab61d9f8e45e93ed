"""What a replan has moved, added and dropped."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from dynsched.problems.magnitudes import magnitudes_of
from dynsched.problems.replans import BatchOutline
from dynsched.problems.results import ResultData
from dynsched.problems.sequential import SequentialPlant
from dynsched.reporting.tables import Rows
from dynsched.verification.tolerances import tick_of

MOVED, NEW, DROPPED = "moved", "new", "dropped"


class BatchChange(NamedTuple):
    batch: str
    order: str
    before: BatchOutline | None
    after: BatchOutline | None

    @property
    def kind(self) -> str:
        return NEW if self.before is None else DROPPED if self.after is None else MOVED

    @property
    def delay(self) -> float | None:
        """Of its completion."""
        return self.after.complete - self.before.complete if self.before and self.after else None

    @property
    def other_units(self) -> str:
        pairs = zip(self.before.units, self.after.units, strict=False) if self.before and self.after else ()
        return ", ".join(f"{after} instead of {before}" for before, after in pairs if before != after)


def changes_of(result: ResultData) -> list[BatchChange]:
    """In the sequence of their starts. Batches that stay as they were are left out."""
    if result.replan is None or not isinstance(plant := result.problem, SequentialPlant):
        return []
    earlier, tick = {each.id: each for each in result.replan.earlier}, tick_of(magnitudes_of(plant))
    changes = []
    for batch in result.batches:
        before, after = earlier.pop(batch.id, None), BatchOutline.of(batch)
        if before is None or not _is_same(before, after, tick):
            changes.append(BatchChange(batch.id, plant.order_name(batch.order), before, after))
    changes += [BatchChange(name, "", before, None) for name, before in earlier.items()]
    return sorted(changes, key=lambda each: (each.kind == DROPPED, _start(each.after or each.before) or 0.0))


def _is_same(one: BatchOutline, other: BatchOutline, tick: float) -> bool:
    times = zip((*one.starts, one.complete), (*other.starts, other.complete), strict=False)
    return one.units == other.units and all(abs(before - after) <= tick for before, after in times)


def _start(batch: BatchOutline | None) -> float | None:
    return min(batch.starts, default=None) if batch else None


def change_table(result: ResultData) -> Rows:
    columns = ["batch", "order", "change", "earlier_start", "start", "earlier_complete", "complete", "other_units"]
    return columns, [
        [
            each.batch,
            each.order or None,
            each.kind,
            *map(_start, (each.before, each.after)),
            *(batch and batch.complete for batch in (each.before, each.after)),
            each.other_units or None,
        ]
        for each in changes_of(result)
    ]


def change_facts(result: ResultData) -> Iterator[tuple[str, str]]:
    if result.replan is not None:
        counts = Counter(each.kind for each in changes_of(result))
        parts = [f"{len(result.batches) - counts[MOVED] - counts[NEW]} unchanged"]
        parts += [f"{counts[kind]} {kind}" for kind in (MOVED, NEW, DROPPED) if counts[kind]]
        yield "replanned", f"from {result.problem.when(result.replan.from_time)}: {', '.join(parts)}"
