"""Variants of one process differ only in their parameters and ranges, and so can warm-start each other."""

import math

from dynsched.collocation.outcome import final_expressions
from dynsched.problems.flat import FlatProcess

SIBLING_RATIO = 10.0  # a variant whose parameter differs by more than this factor has other scales


def distance(one: FlatProcess, other: FlatProcess) -> float:
    """The sum of the logarithmic ratios of their parameters. It is infinite unless one can warm-start the other."""
    ours, theirs = one.parameters, other.parameters
    if ours.keys() != theirs.keys() or _equations(one) != _equations(other):
        return math.inf
    total = 0.0
    for name in ours:
        if ours[name] * theirs[name] > 0:
            ratio = abs(math.log(ours[name] / theirs[name]))
            if ratio > math.log(SIBLING_RATIO):
                return math.inf
            total += ratio
        elif ours[name] != theirs[name]:
            return math.inf
    return total


def _equations(process: FlatProcess) -> list[object]:
    """What two variants must share. Their ranges may differ, as sizes of units do."""
    states = [(name, state.initial, state.rate) for name, state in process.states.items()]
    conditions = [each.condition for each in process.algebraics.values()], process.path, process.final
    controls = [
        (name, control.moves, control.max_rate is None, control.values is None, control.low == control.high)
        for phase in process.phases
        for name, control in phase.controls.items()
    ]
    phases = [(phase.name, phase.set, phase.duration.low == phase.duration.high) for phase in process.phases]
    outcome = final_expressions(process)
    return [process.definitions, states, conditions, controls, phases, process.events, outcome, list(process.decisions)]
