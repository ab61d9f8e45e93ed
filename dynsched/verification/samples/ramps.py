"""Switches on the states as narrow ramps. A batch that would slide along a switch then stays within its ramp."""

from dataclasses import replace
from functools import lru_cache

from dynsched.problems.expressions import Node, call
from dynsched.problems.flat import FlatProcess
from dynsched.verification.discontinuities import functions_and_sizes
from dynsched.verification.params import SAMPLES


@lru_cache(maxsize=64)
def with_ramps(process: FlatProcess) -> FlatProcess:
    """It is the same process if it has no such switch."""
    ramps: dict[str, Node] = {}
    sizes = functions_and_sizes(process)[len(process.discontinuities) :]
    for (name, (function, levels, values)), size in zip(process.discontinuities.items(), sizes, strict=True):
        if len(levels) == 1 and process.depends_on(function) & process.integrated:
            width = call("*", SAMPLES.ramp_width, call("max", size, SAMPLES.least_ramp_size))
            share = call("min", call("max", call("+", 0.5, call("/", call("-", function, levels[0]), width)), 0.0), 1.0)
            ramps[name] = call("+", values[0], call("*", values[1] - values[0], share))
    return replace(process, definitions={**process.definitions, **ramps}) if ramps else process
