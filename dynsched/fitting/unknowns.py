"""The unknowns of a fit, checked against the process and the records."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from dynsched.problems.base import Limits
from dynsched.problems.declarations import Declarations
from dynsched.problems.errors import InputError, suggest
from dynsched.problems.fits import OF_BATCH
from dynsched.problems.flat import FlatProcess
from dynsched.problems.parser import PREVIOUS
from dynsched.problems.processes import Process
from dynsched.problems.recorded_batches import constants_in
from dynsched.problems.records import RecordedBatch


class FitUnknown(NamedTuple):
    name: str  # in the process
    batch: str | None  # None if all batches share it
    guess: float
    bounds: Limits

    @property
    def key(self) -> str:
        return self.name if self.batch is None else f"{self.name}{OF_BATCH}{self.batch}"


def written_out(process: Process, asked: Mapping[str, Limits], key: str) -> dict[str, Limits]:
    """The name of a list stands for each of its entries."""
    declared = Declarations(process)
    known = [*(name for name in declared.numbers if name != "pi"), *declared.among("decisions")]
    found: dict[str, Limits] = {}
    for name, bounds in asked.items():
        entries = [each for each in known if each == name or each.startswith(f"{name}[")]
        if not entries and not name.startswith(PREVIOUS):
            raise InputError(_why_not_unknown(name, declared, known), key)
        found |= {entry: asked.get(entry, bounds) for entry in entries or [name]}
    return found


def _why_not_unknown(name: str, declared: Declarations, known: Sequence[str]) -> str:
    if name in declared.by_phase:
        return f'only the phases give "{name}" a value. Let a phase take it from a new parameter, and fit that.'
    if name not in declared.of:
        remedy = suggest(name, known, "Declare it in parameters, with a first guess.")
        return f'the process has no parameter "{name}". {remedy}'
    table = declared.of[name].table
    what = "its initial value" if table == "states" else "what is unknown in it"
    return f'"{name}" is among the {table}, and cannot be fitted. Make {what} a parameter, and fit that.'


def unknowns_of(
    process: FlatProcess, records: Sequence[RecordedBatch], shared: Mapping[str, Limits], own: Mapping[str, Limits]
) -> list[FitUnknown]:
    """For a batch's `own` unknown, a value in its record is the first guess."""
    found = []
    for name, bounds in shared.items():
        if name in own:
            continue
        if giver := next((record for record in records if name in constants_in(record)), None):
            remedy = "Leave that column out, or fit one value for each batch with per_batch."
            raise InputError(f"{name} is to be fitted, but {giver.label} gives its value. {remedy}", "unknown")
        found.append(_within(FitUnknown(name, None, _guess(process, name, "unknown"), bounds)))
    for name, bounds in own.items():
        bounds = shared.get(name, bounds) if bounds == Limits() else bounds
        usual = _guess(process, name, "per_batch")
        for record in records:
            batch = record.name if record.name or len(records) > 1 else None
            found.append(_within(FitUnknown(name, batch, constants_in(record).get(name, usual), bounds)))
    return found


def _guess(process: FlatProcess, name: str, key: str) -> float:
    if name in process.varying:
        return process.parameters[process.varying[name]]
    if name in process.previous:
        return 1.0
    if name not in process.decisions:
        raise InputError(f'the process does not use "{name}". {suggest(name, process.previous, "Remove it.")}', key)
    decision = process.decisions[name]
    if decision.guess is not None:
        return decision.guess
    middle = (decision.low + decision.high) / 2
    return middle if math.isfinite(middle) else min(max(1.0, decision.low), decision.high)


def _within(unknown: FitUnknown) -> FitUnknown:
    return unknown._replace(guess=min(max(unknown.guess, unknown.bounds.low), unknown.bounds.high))
