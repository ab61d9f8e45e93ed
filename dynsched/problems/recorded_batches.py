"""A recorded batch as something to run again: the recipe that it followed, and its own numbers."""

import re
from bisect import bisect_right
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

from dynsched.problems.declarations import numbers_of
from dynsched.problems.errors import InputError
from dynsched.problems.flat import FlatControl, FlatPhase, FlatProcess, FlatVariable
from dynsched.problems.flattening import flatten
from dynsched.problems.indices import stem_of
from dynsched.problems.parser import PREVIOUS
from dynsched.problems.processes import Process
from dynsched.problems.records import ControlLog, RecordedBatch
from dynsched.problems.schedules import PhaseSpan, Profile, Recipe
from dynsched.problems.variables import Bounds

SAME_INSTANT = 1e-9  # of the duration. A sample this near to a dose is taken at its time, and so before it
OVERRUN = 1e-8  # of the duration. A recipe goes on so much longer, so that what its last row sets takes effect
_INDEX = re.compile(r'\[([^\[\]"]*)\]')
_WORD = re.compile(r"(?<!\w)[^\W\d]\w*")
_NOT_EQUATIONS = ("path", "final", "amount", "cost", "impact", "uses", "uncertain", "confidence_regions")


def constants_in(record: RecordedBatch) -> dict[str, float]:
    """By the names that expressions use."""
    received = {PREVIOUS + name: value for name, value in record.previous.items()}
    return {**record.parameters, **record.decisions, **received}


def equations_of(process: Process, records: Sequence[RecordedBatch], unknown: Collection[str]) -> FlatProcess:
    """Without conditions and outcomes. The unknowns, and what any batch gives for itself, may vary."""
    own = {name: value for record in records for name, value in record.parameters.items()}
    defaults = numbers_of(process.parameters)
    without_default = {name: value for name, value in own.items() if name not in defaults}
    for name in without_default:
        if lacking := next((record for record in records if name not in record.parameters), None):
            remedy = "Give one in a row of that batch, or give the parameter a value in the process."
            raise InputError(f"{lacking.label} has no value of {name}. {remedy}")
    bare = process.replace(
        parameters=process.parameters | without_default,
        phases=[phase.replace(path=[], final=[]) for phase in process.phases],
        **{key: Process.model_fields[key].default for key in _NOT_EQUATIONS},
    )
    flat = flatten(bare, varying=list(dict.fromkeys([*(name for name in unknown if name in defaults), *own])))
    _check_indices(bare, flat)
    return replace(flat, path=(), final=(), phases=tuple(_as_far_as_fixed(bare, flat, each) for each in flat.phases))


def _check_indices(written: Process, process: FlatProcess) -> None:
    text = written.model_dump_json(exclude={"tables"}, exclude_unset=True)
    for name in (name for index in _INDEX.findall(text) for name in _WORD.findall(index)):
        if name in process.varying:
            remedy = "Give it its value in the process, and leave it out of the records and the unknowns."
            raise InputError(f'"{name}" is used in an index, so it can be neither fitted nor differ by batch. {remedy}')


def _as_far_as_fixed(written: Process, process: FlatProcess, phase: FlatPhase) -> FlatPhase:
    """A bound is worked out from the process's own values. One that uses a varying parameter fixes nothing."""
    own = next((each for each in written.phases if each.name == phase.name), None)
    varying = set(map(stem_of, process.varying))

    def varies(*bounds: object) -> bool:
        ends = [end for each in bounds for end in ((each.min, each.max) if isinstance(each, Bounds) else (each,))]
        names = [name for end in ends if isinstance(end, str) for name in _WORD.findall(end)]
        return any(name.partition("[")[0] in varying for name in process.depends_on(*names))

    keys = [*written.controls.items(), *(own.controls.items() if own else ())]
    open_stems = {stem_of(key) for key, bounds in keys if varies(bounds)}
    controls = {name: FlatControl() if stem_of(name) in open_stems else x for name, x in phase.controls.items()}
    duration = FlatVariable(low=0.0) if own and varies(own.duration) else phase.duration
    return replace(phase, controls=controls, duration=duration)


def recipe_of(process: FlatProcess, record: RecordedBatch, constants: Mapping[str, float]) -> Recipe:
    """`constants` has the batch's decisions, and what it took from the process before it."""
    for name in (*process.decisions, *process.previous):
        if name not in constants:
            raise InputError(f'{record.label} has no value of {name}. Give one in a column "{name}", or fit it.')
    end = _duration(process, record) * (1 + OVERRUN) or OVERRUN
    edges = [*_phase_starts(process, record, end), end]
    spans = zip(process.phases, pairwise(edges), strict=True)
    return Recipe(
        duration=end,
        decisions={name: constants[name] for name in process.decisions},
        previous={name.removeprefix(PREVIOUS): constants[name] for name in process.previous},
        phases=[PhaseSpan(name=phase.name, start=start, end=until) for phase, (start, until) in spans if phase.name],
        controls={name: _profile(process, record, name, edges) for name in process.controls},
    )


def _duration(process: FlatProcess, record: RecordedBatch) -> float:
    """Equations that use a fixed `duration` mean that one, even if the records end before it."""
    used = process.depends_on(*process.equations(), *(event.at for event in process.events), *record.measurements)
    if "duration" in used and process.duration.low == process.duration.high:
        return max(record.duration, process.duration.high)
    return record.duration


def _phase_starts(process: FlatProcess, record: RecordedBatch, end: float) -> list[float]:
    """A phase that was not logged follows one of fixed length. Otherwise it was skipped, or was not reached."""
    starts = [0.0]
    for number, (before, phase) in enumerate(pairwise(process.phases), 1):
        later = [record.phases[each.name] for each in process.phases[number:] if each.name in record.phases]
        start = min([*later, end])
        if phase.name not in record.phases and before.duration.low == before.duration.high:
            start = min(start, starts[-1] + before.duration.high)
        elif not record.phases and starts[-1] + before.duration.low < record.duration:
            remedy = 'Add a column "phase", and name each phase in the row at which it begins.'
            raise InputError(f'nothing says when the phase "{phase.name}" began in {record.label}. {remedy}')
        starts.append(max(start, starts[-1]))
    return starts


def _profile(process: FlatProcess, record: RecordedBatch, name: str, edges: Sequence[float]) -> Profile:
    """Until its log begins, a control has the value at which the process or its phase fixes it."""
    log, end = record.controls.get(name), edges[-1]
    logged_from = min(log.times[0], end) if log else end
    pieces: list[tuple[float, float, float]] = []  # the start of each, and its first and last value
    for phase, (start, until) in zip(process.phases, pairwise(edges), strict=True):
        if start < min(until, logged_from):
            control = phase.controls[name]
            if control.low != control.high:
                cause = f"{record.label} has no value of the control {name} at t = {start:g}."
                raise InputError(f'{cause} Give one in a column "{name}", in a row with that time.')
            pieces.append((start, control.low, control.low))
    if log is not None:
        times = sorted({time for time in log.times if time < end})
        pieces += [(start, *_ends(log, start, until)) for start, until in pairwise([*times, end])]
    times = [*(start for start, _, _ in pieces), end]
    if log is None or log.interpolation == "constant":
        return Profile(times=times, values=[first for _, first, _ in pieces])
    values = [value for _, first, last in pieces for value in (first, last)]
    return Profile(interpolation="linear", times=[time for span in pairwise(times) for time in span], values=values)


def _ends(log: ControlLog, start: float, until: float) -> tuple[float, float]:
    """The values at an entry's time, and at a time no later than the next entry's."""
    at = bisect_right(log.times, start) - 1
    if log.interpolation == "constant" or at + 1 == len(log.times):
        return log.values[at], log.values[at]
    share = (until - start) / (log.times[at + 1] - start)
    return log.values[at], log.values[at] + share * (log.values[at + 1] - log.values[at])
