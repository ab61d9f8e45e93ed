"""Where a replay asks a lookup table for a value beyond its ends."""

from collections.abc import Iterator

import numpy as np

from dynsched.problems.arrays import Mask
from dynsched.problems.expressions import WHEN, Call, Node
from dynsched.problems.flat import FlatProcess
from dynsched.problems.lookups import Lookup
from dynsched.verification.series import Series

ROUNDING = 1e-4  # of a table's range


def beyond_the_tables(process: FlatProcess, series: Series) -> Iterator[str]:
    """A sentence for each table. One in a branch that is not taken is not asked."""
    lookups = {
        name: (tree.function, tree.arguments[0])
        for name, tree in process.definitions.items()
        if isinstance(tree, Call) and isinstance(tree.function, Lookup)
    }
    if not lookups:
        return
    asked = _when_asked(process, series)
    times, told = series("t"), set()
    for name, (table, argument) in lookups.items():
        first, last = table.points[0], table.points[-1]
        values = series(argument)
        distances = np.where(asked.get(name, False), np.nan_to_num(np.maximum(first - values, values - last)), 0.0)
        worst = int(np.argmax(distances))
        if distances[worst] > ROUNDING * (last - first) and table.name not in told:
            told.add(table.name)
            yield (
                f"the table {table.name} covers {first:g} to {last:g}, and is asked for {values[worst]:.6g} at "
                f"t = {times[worst]:.6g}, where its end value holds. Extend the table if that is not meant"
            )


def _when_asked(process: FlatProcess, series: Series) -> dict[str, Mask]:
    """For each name, the samples at which its value is used."""
    times = series("t")
    asked: dict[str, Mask] = {}

    def mark(node: Node, where: Mask) -> None:
        if isinstance(node, str):
            asked[node] = asked.get(node, where) | where
        elif isinstance(node, Call):
            first, *others = node.arguments
            mark(first, where)
            for each in others:
                mark(each, where & (series(first) != 0) if node.function == WHEN else where)

    samples = np.arange(len(times))
    for tree in (*process.equations(), *process.along_the_path()):
        mark(tree, samples >= 0)
    for state in process.states.values():
        mark(state.initial, samples == 0)
    finals = [side for each in process.final if each.phases is None for side in (each.left, each.right)]
    for final in (*finals, process.amount, process.cost, process.impact, process.objective):
        mark(final or 0.0, samples == samples[-1])
    for name, tree in reversed(list(process.definitions.items())):
        if name in asked:
            mark(tree, asked[name])
    return asked
