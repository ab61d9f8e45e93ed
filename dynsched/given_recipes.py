"""The recipe that the arguments of `simulate` describe."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from dynsched.problems.errors import InputError, suggest
from dynsched.problems.flat import FlatControl, FlatProcess
from dynsched.problems.indices import stem_of
from dynsched.problems.parser import PREVIOUS
from dynsched.problems.resolving import at_place
from dynsched.problems.schedules import PhaseSpan, Profile, Recipe


def recipe_for(
    process: FlatProcess, controls: Any, duration: float | None, decisions: Any, phases: Any, previous: Any
) -> Recipe:
    """`controls` may be a whole recipe, of which the other arguments then replace parts."""
    past = None
    if isinstance(recipe := controls, Recipe):
        past = recipe.past
        controls = recipe.controls
        duration = recipe.duration if duration is None else duration
        decisions = {**recipe.decisions, **(decisions or {})}
        previous = {**recipe.previous, **(previous or {})}
        phases = phases or {span.name: span.end - span.start for span in recipe.phases[:-1]}
    fixed = [name for name in process.controls if all(_is_fixed(each.controls[name]) for each in process.phases)]
    controls = _complete(controls, process.controls, "controls", optional=fixed)
    decisions = _complete(_by_entry(decisions, process.decisions), process.decisions, "decisions")
    wanted = [name.removeprefix(PREVIOUS) for name in process.previous]
    previous = _complete(_by_entry(previous, wanted), wanted, "previous")
    if duration is None:
        duration = next((each.times[-1] for each in controls.values() if isinstance(each, Profile)), None)
    edges = _phase_edges(process, phases, duration)
    if past is not None and past.until > edges[-1]:
        raise InputError(f"this batch had run for {past.until:g} when it was replanned. Give no less.", "duration")
    profiles = {}
    for name in process.controls:
        with at_place("controls", name):
            profiles[name] = _profile(process, name, controls.get(name, {}), edges)
    named = ((phase.name, span) for phase, span in zip(process.phases, pairwise(edges), strict=True) if phase.name)
    spans = [PhaseSpan(name=name, start=start, end=end) for name, (start, end) in named]
    return Recipe(
        duration=edges[-1], decisions=decisions, controls=profiles, phases=spans, previous=previous, past=past
    )


def _is_fixed(control: FlatControl) -> bool:
    return control.low == control.high


def _is_a_list(given: Any) -> bool:
    return isinstance(given, Iterable) and not isinstance(given, str | Mapping | Profile)


def _by_entry(given: Any, wanted: Collection[str]) -> Any:
    """A list under the name `d` gives `d[1]`, `d[2]` and so on."""
    if not isinstance(given, Mapping):
        return given
    values = {}
    for name, value in given.items():
        entries = [each for each in wanted if each != name and stem_of(each) == name]
        if not entries or not _is_a_list(value):
            values[name] = value
        elif len(entries) == len(value := list(value)):
            values.update(zip(entries, value, strict=True))
        else:
            raise InputError(
                f"there are {len(value)} values for {entries[0]} to {entries[-1]}. Give one for each.", name
            )
    return values


def _complete(given: Any, wanted: Collection[str], place: str, optional: Collection[str] = ()) -> dict[str, Any]:
    given = {} if given is None else given
    if not isinstance(given, Mapping):
        example = next(iter(wanted), "u")
        raise InputError(f'found {given!r:.60}. Give values by name, such as {{"{example}": 1}}.', place)
    for name in given:
        if name not in wanted:
            raise InputError(f"the process has none of this name. {suggest(str(name), wanted)}", place, str(name))
    for name in wanted:
        if name not in given and name not in optional:
            raise InputError("this has no value. Give one.", place, name)
    return dict(given)


def _phase_edges(process: FlatProcess, given: Any, duration: float | None) -> list[float]:
    """From 0 to the duration. One phase may be left out, and takes the rest of the time."""
    names = [phase.name for phase in process.phases if phase.name]
    if _is_a_list(given):
        if len(given := list(given)) > len(names):
            raise InputError(f"the process has {len(names)} phases. Give no more lengths than that.", "phases")
        given = dict(zip(names, given, strict=False))
    lengths = {each.name: each.duration.low for each in process.phases if each.duration.low == each.duration.high}
    for name, length in _complete(given, names, "phases", optional=names).items():
        lengths[name] = _time(length, "phases", name)
    missing = [phase.name for phase in process.phases if phase.name not in lengths]
    if len(missing) > 1:
        raise InputError(f'this has no length. Give one, as in phases={{"{missing[0]}": 1.5}}.', "phases", missing[0])
    if duration is None and missing and process.duration.low < process.duration.high:
        raise InputError("the process leaves the duration open. Give one.", "duration")
    known = sum(lengths.values())
    if duration is None:
        duration = process.duration.low if missing else known
    if (duration := _time(duration, "duration")) == 0:
        raise InputError("0 is not positive. Give more than 0.", "duration")
    if known > duration * (1 + 1e-9) or (not missing and known < duration * (1 - 1e-9)):
        raise InputError(f"they add up to {known:g}, and the duration is {duration:g}. Make them agree.", "phases")
    ends = accumulate(lengths.get(phase.name, duration - known) for phase in process.phases[:-1])
    return [0.0, *(min(end, duration) for end in ends), duration]


def _time(given: Any, *place: str) -> float:
    try:
        time = Recipe(duration=given).duration
    except InputError as error:
        raise InputError(error.faults[0].text, *place) from None
    if time < 0:
        raise InputError(f"{time:g} is not positive. Give more than 0.", *place)
    return time


def _profile(process: FlatProcess, name: str, setting: Any, edges: Sequence[float]) -> Profile:
    """A number or a list holds in each phase that does not fix the control. A table gives one for each phase."""
    if isinstance(setting, Mapping) and "times" in setting:
        setting = Profile(**setting)
    if isinstance(setting, Profile):
        if abs(setting.times[0]) + abs(setting.times[-1] - edges[-1]) > 1e-9 * edges[-1]:
            raise InputError(f"the times must run from 0 to the duration, {edges[-1]:g}. Correct them.")
        return setting
    free = [phase.name for phase in process.phases if not _is_fixed(phase.controls[name])]
    if not isinstance(setting, Mapping):
        setting = dict.fromkeys(free or [each.name for each in process.phases], _as_moves(setting))
    elif setting and not process.has_phases:
        setting = {"": Profile(**setting)}  # so that it says which key is wrong
    for phase in setting.keys() - {each.name for each in process.phases}:
        raise InputError(f"no phase has this name. {suggest(str(phase), free)}", str(phase))
    times, values = [0.0], []
    for each, (start, end) in zip(process.phases, pairwise(edges), strict=True):
        control = each.controls[name]
        if each.name in free and each.name not in setting:
            raise InputError("the control has no value in this phase. Give one.", each.name)
        moves = _as_moves(setting.get(each.name, control.low))
        is_as_declared = control.moves is not None and len(control.moves) == len(moves) + 1
        shares = np.array(control.moves) if is_as_declared else np.arange(len(moves) + 1) / len(moves)
        times += [*(start + (end - start) * shares[1:-1]).tolist(), end]
        values += moves
    return Profile(times=times, values=values)


def _as_moves(setting: Any) -> list[Any]:
    moves = list(setting) if _is_a_list(setting) else [setting]
    if not moves:
        raise InputError("the list is empty. Give one value for each move.")
    return moves
