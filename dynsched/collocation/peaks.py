"""Peaks in the NLP. Each is a variable that lies above its expression at every instant.

That is exact while the objective and the conditions press it down. One that they seek to raise also has to be
reached, at an instant whose time is a variable.
"""

from collections.abc import Iterator

import numpy as np

from dynsched.collocation.outcome import coordinates_of, final_expressions
from dynsched.problems.expressions import Node, call
from dynsched.problems.flat import FlatProcess
from dynsched.verification.replay import Replay
from dynsched.verification.series import Series
from dynsched.verification.timeline import constants_of

TRIALS = np.array([-1.0, -0.1, 0.0, 0.1, 1.0])  # changes of a peak, in its own size, that show which way it is pressed
INSIDE = 1e-3  # of the duration: how far from the batch's ends the instant of a peak starts


def sought_peaks(simulated: Replay) -> Iterator[tuple[str, float]]:
    """Those of which more is better somehow, each with its time in this batch."""
    process, series, duration = simulated.process, simulated.series, simulated.recipe.duration
    if series is None or not len(simulated.times):
        return
    at_the_end = {name: values[-1] for name, values in simulated.values.items()}
    at_the_end |= constants_of(process, simulated.recipe) | {name: series(name)[-1] for name in process.peaks}
    for name, peak in process.peaks.items():
        trials = at_the_end[name] + TRIALS * (series.size(peak.arguments[0]) or 1.0)
        varied = Series(process, {**at_the_end, name: trials, "t": np.full(len(TRIALS), duration)})
        if any((np.diff(varied(tree)) > 0).any() for tree in _to_raise(process)):
            time = simulated.times[np.argmax(series(name) >= series(name)[-1])]
            yield name, float(np.clip(time, INSIDE * duration, (1 - INSIDE) * duration))


def _to_raise(process: FlatProcess) -> Iterator[Node]:
    """The expressions, at the final time, of which the optimiser may want more."""
    coordinates = coordinates_of(process)
    for name, tree in final_expressions(process).items():
        sign = -1 if name == "amount" and process.minimises_amount else coordinates.better[coordinates.position(name)]
        if tree is not None:
            yield from (call("*", each, tree) for each in (-1.0, 1.0) if each * sign >= 0)
    for condition in process.final:
        yield call("-", condition.right, condition.left)
        if condition.sense == "==":
            yield call("-", condition.left, condition.right)
    yield from (
        call("*", sign, tree) for phase in process.phases for tree in phase.set.values() for sign in (-1.0, 1.0)
    )
