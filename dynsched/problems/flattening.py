"""A process as it was written, checked and turned into a flat one."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

from dynsched.problems.bounds import BoundsReader
from dynsched.problems.declarations import Declaration, Declarations
from dynsched.problems.errors import InputError, Place, ProcessError, spell, suggest
from dynsched.problems.expressions import WHEN, Call, Condition, Node, call, in_pairs, names_in, substituted
from dynsched.problems.flat import (
    FlatAlgebraic,
    FlatControl,
    FlatEvent,
    FlatPhase,
    FlatProcess,
    FlatState,
    FlatVariable,
    Load,
    in_phase,
)
from dynsched.problems.flat_checks import check_dependencies
from dynsched.problems.lookups import Lookup
from dynsched.problems.parser import is_test, parse, parse_conditions
from dynsched.problems.processes import Phase, Process, in_order_of_use
from dynsched.problems.resolving import INITIAL, Context, Resolver, at_place
from dynsched.problems.scenarios import ProcessInScenarios, in_scenarios
from dynsched.problems.spelling import spelled
from dynsched.problems.variables import MOVES_OF_VALUES, Bounds, Control

_OUTCOME = ("amount", "cost", "impact")


def flatten(
    process: Process, objective: tuple[str, str | float] | None = None, varying: Collection[str] = ()
) -> FlatProcess:
    """`objective` has the key and the expression of a control problem. Equal processes give the same object.

    Nothing is worked out from the `varying` parameters, or from uncertain ones, so other values can take their place.
    """
    return _flattened(_ByContent(process), objective, tuple(varying))


def flatten_in_plant(process: Process, name: str) -> FlatProcess:
    try:
        return flatten(process)
    except InputError as error:
        raise ProcessError.of(error.under("processes", name).faults) from None


class _ByContent:
    def __init__(self, process: Process) -> None:
        self.process = process
        self._text = process.model_dump_json(exclude_unset=True)

    def __hash__(self) -> int:
        return hash(self._text)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ByContent) and self._text == other._text


@lru_cache(maxsize=512)
def _flattened(given: _ByContent, objective: tuple[str, str | float] | None, varying: tuple[str, ...]) -> FlatProcess:
    flat = _Flattening(given.process, varying).flat(objective)
    return in_scenarios(flat, given.process) if isinstance(given.process, ProcessInScenarios) else flat


class _Flattening:
    """The equations come first, since a bound may use their definitions."""

    def __init__(self, process: Process, varying: Collection[str]) -> None:
        self._process = process
        self._declared = declared = Declarations(process)
        self._uncertain = None
        if process.is_uncertain:
            from dynsched.problems.parameter_sets import parameter_set_of

            self._uncertain = parameter_set_of(process, declared.numbers)
        names = [*varying, *(self._uncertain.names if self._uncertain else ())]
        self._varying = {name: f"{name} of the process" if name in declared.by_phase else name for name in names}
        tables = {
            name: Lookup.through(name, each.x, each.y, each.interpolation) for name, each in process.tables.items()
        }
        tests = {name for name, each in declared.among("definitions").items() if is_test(parse(each.keys))}
        self._resolve = Resolver(declared.parameters, declared.names, tables, tests, self._varying)
        self._every_phase = range(len(process.phases) or 1)
        self._texts: dict[str, str] = {}
        self._places: dict[str, Place] = {}
        self._definitions: dict[str, Node] = {}
        self._path: list[Condition] = []
        self._final: list[Condition] = []

    def flat(self, objective: tuple[str, str | float] | None) -> FlatProcess:
        equations = self._equations()
        self._bounds = BoundsReader(self._resolve, equations)
        self._add_conditions(self._process, ())
        for name, each in self._declared.among("decisions").items():
            self._bounds.decisions[name] = FlatVariable(**self._range(name, each, self._final))
        states = {
            name: replace(equations.states[name], **self._range(name, each, self._path))
            for name, each in self._declared.among("states").items()
        }
        algebraics = {
            name: replace(equations.algebraics[name], **self._range(name, each, self._path))
            for name, each in self._declared.among("algebraics").items()
        }
        phases = tuple(self._phase(number, equations) for number in self._every_phase)
        duration = self._duration(phases)
        events = tuple(self._events())
        amount, cost, impact = (self._at_the_end(key, getattr(self._process, key)) for key in _OUTCOME)
        goal = None if objective is None else self._at_the_end(*objective)
        loads = {name: self._load(name, source) for name, source in self._process.uses.items()}
        states |= self._integrals()
        flat = replace(
            equations,
            duration=duration,
            definitions=self._all_definitions(states, equations.phase_names),
            states=states,
            controls={name: _widest([each.controls[name] for each in phases]) for name in equations.controls},
            decisions=self._bounds.decisions,
            algebraics=algebraics,
            phases=phases,
            events=events,
            path=tuple(self._path),
            final=tuple(self._final),
            amount=amount,
            cost=cost,
            impact=impact,
            loads=loads,
            objective=goal,
            previous=tuple(self._resolve.previous),
            texts=self._texts,
        )
        check_dependencies(flat, self._places | self._resolve.places, self._resolve.equalities)
        return flat

    def _equations(self) -> FlatProcess:
        """With no bounds, conditions or events."""
        declared = self._declared
        for name, each in declared.among("definitions").items():
            self._definitions[name] = self._expression(each.keys, each.context, f"definitions.{name}")
        for name, values in declared.by_phase.items():
            self._definitions[name] = self._by_phase(name, values)
        states = {}
        for name, each in declared.among("states").items():
            initial = self._expression(each.keys.initial, each.at("initial"), f"states.{name}.initial")
            rate = self._expression(each.keys.rate, each.at("rate"), f"states.{name}.rate")
            states[name] = FlatState(initial=initial, rate=rate, scale=each.keys.scale)
        algebraics = {}
        for name, each in declared.among("algebraics").items():
            self._note(f"algebraics.{name}.equation", each.keys.equation, each.at("equation"))
            algebraics[name] = FlatAlgebraic(condition=self._condition(each.keys.condition, each.at("equation")))
        names = [phase.name for phase in self._process.phases] or [""]
        return FlatProcess(
            duration=FlatVariable(),
            parameters=declared.parameters | {own: declared.numbers[name] for name, own in self._varying.items()},
            varying=self._varying,
            uncertain=self._uncertain,
            definitions=self._all_definitions(states, tuple(map(in_phase, self._every_phase))),
            states=states,
            controls=dict.fromkeys(declared.among("controls"), FlatControl()),
            decisions=dict.fromkeys(declared.among("decisions"), FlatVariable()),
            algebraics=algebraics,
            phases=tuple(FlatPhase(name, FlatVariable(), {}) for name in names),
        )

    def _note(self, label: str, source: str | float, context: Context) -> None:
        self._texts[label] = str(source)
        self._places[label] = context.place

    def _expression(self, source: str | float, context: Context, label: str) -> Node:
        self._note(label, source, context)
        return self._resolve(parse(source), context)

    def _at_the_end(self, key: str, source: str | float | None) -> Node | None:
        if source is None:
            return None
        with at_place(key):
            self._process.check_calls(parse(source))
        return self._expression(source, Context((key,)), key)

    def _load(self, resource: str, source: str | float) -> Load:
        context = Context(("uses", resource))
        rate = self._expression(source, context, f"uses.{resource}")
        return Load(rate, self._resolve.integral_of(rate, context))

    def _by_phase(self, name: str, values: Mapping[int, Declaration]) -> Node:
        """A phase's value may be an expression of the process's own, as in `k = "2 * k"`."""
        declared = self._declared
        place = next(iter(values.values())).context.place
        if name in declared.of:
            raise InputError(f"this is among the {declared.of[name].table}. A phase replaces parameters.", *place)
        if name not in declared.numbers and len(values) < len(self._every_phase):
            remedy = suggest(name, declared.numbers, "Declare it in parameters, or give it in every phase.")
            raise InputError(f"the process has no such parameter. {remedy}", *place)
        own: dict[str, Node] = {each: declared.numbers[each] for each in declared.by_phase if each in declared.numbers}
        own |= self._varying
        terms = []
        for number in self._every_phase:
            value: Node = own.get(name, 0.0)
            if number in values:
                value = substituted(self._resolve(parse(values[number].keys), values[number].context), own)
            terms.append(call(WHEN, in_phase(number), value))
        return in_pairs("+", terms)

    def _condition(self, written: Condition, context: Context) -> Condition:
        return replace(written, left=self._resolve(written.left, context), right=self._resolve(written.right, context))

    def _add_conditions(self, owner: Process | Phase, place: Place, phases: range | None = None) -> None:
        """One with a range stands for a condition on each entry."""
        for key, found in (("path", self._path), ("final", self._final)):
            for number, text in enumerate(getattr(owner, key)):
                context = Context((*place, key, number))
                for written in parse_conditions(text):
                    with at_place(*context.place):
                        entries = self._resolve.entries(call("-", written.left, written.right), context)
                    for position, entry in enumerate(entries or [""]):
                        condition = self._condition(written, context._replace(position=position if entry else None))
                        where = (f" for {entry}" if entry else "") + self._of_phase(phases)
                        found.append(replace(condition, phases=phases, where=where))
                        self._places.setdefault(found[-1].label(key), context.place)

    def _of_phase(self, phases: range | None) -> str:
        return "" if phases is None else f" of the phase {self._process.phases[phases[0]].name}"

    def _range(
        self, name: str, declared: Declaration, conditions: list[Condition], phases: range | None = None
    ) -> dict[str, Any]:
        """The keys of a `FlatVariable`. What its bounds leave unsaid joins the conditions."""
        within = phases or self._every_phase
        low, high, unsaid = self._bounds.ends(declared.keys, name, name, declared.context, within)
        conditions += [replace(each, phases=phases, where=self._of_phase(phases)) for each in unsaid]
        guess = self._bounds.number(getattr(declared.keys, "guess", None), declared.at("guess"), within[0])
        return {"low": low, "high": high, "guess": guess, "unit": declared.keys.unit}

    def _phase(self, number: int, equations: FlatProcess) -> FlatPhase:
        controls = self._declared.among("controls")
        if not self._process.phases:
            flat = {name: self._control(name, each, None) for name, each in controls.items()}
            return FlatPhase("", FlatVariable(low=0.0), flat)
        phase, place, only = self._process.phases[number], ("phases", number), range(number, number + 1)
        for name, given, context in self._declared.written_out(phase.controls, (*place, "controls")):
            if name not in controls:
                raise InputError(f"the process has no such control. {suggest(name, controls)}", *context.place)
            with at_place(*context.place):
                keys = _in_a_phase(controls[name].keys, given)
            index = controls[name].context.i if context.i is None else context.i
            controls[name] = Declaration("controls", keys, context._replace(i=index))
        self._add_conditions(phase, place, only)
        length = call("-", equations.phase_ends[number], equations.start_of(number))
        return FlatPhase(
            phase.name,
            self._times(phase.duration, length, (*place, "duration"), only),
            {name: self._control(name, each, only) for name, each in controls.items()},
            self._new_values(phase.set, (*place, "set")) if number else {},
        )

    def _control(self, name: str, declared: Declaration, phases: range | None) -> FlatControl:
        written: Control = declared.keys
        phase = phases[0] if phases else 0
        keys = self._range(name, declared, self._path, phases)
        max_rate = self._bounds.number(written.max_rate, declared.at("max_rate"), phase)
        if max_rate is not None and max_rate <= 0:
            raise InputError(f"{max_rate:g} is not positive. Give more than 0.", *declared.at("max_rate").place)
        moves, values = written.moves, None
        if written.values is not None:
            given = {self._bounds.number(each, declared.at("values"), phase) or 0.0 for each in written.values}
            values = tuple(sorted(each for each in given if keys["low"] <= each <= keys["high"]))
            if not values:
                raise InputError("no value lies between min and max. Correct them.", *declared.at("values").place)
            keys |= {"low": values[0], "high": values[-1]}
            moves = moves or MOVES_OF_VALUES
        shares = [number / moves for number in range(moves + 1)] if isinstance(moves, int) else moves
        return FlatControl(**keys, max_rate=max_rate, moves=(shares and tuple(shares)) or None, values=values)

    def _times(self, written: Bounds, length: Node, place: Place, phases: range | None) -> FlatVariable:
        low, high, unsaid = self._bounds.ends(written, "duration", length, Context(place), phases or range(1))
        self._final += [replace(each, where=self._of_phase(phases)) for each in unsaid]
        if high < 0:
            raise InputError(f"{high:g} is negative. Give 0 or more.", *place)
        return FlatVariable(low=max(low, 0.0), high=high)

    def _duration(self, phases: tuple[FlatPhase, ...]) -> FlatVariable:
        """As far as the phases allow it."""
        whole = self._times(self._process.duration, "duration", ("duration",), None)
        low = max(whole.low, math.fsum(each.duration.low for each in phases))
        high = min(whole.high, math.fsum(each.duration.high for each in phases))
        if low > high * (1 + 1e-9):
            need = f"at least {low:g}" if high == whole.high else f"at most {high:g}"
            raise InputError(f"the phases take {need} together, which this does not allow. Widen one.", "duration")
        if high <= 0:
            raise InputError("a process cannot run in no time. Give a duration above 0.", "duration")
        return FlatVariable(low=min(low, high), high=high)

    def _events(self) -> Iterator[FlatEvent]:
        if self._process.phases and (at_first := self._process.phases[0].set):
            self._places["phases[1].at"] = ("phases", 0)
            yield FlatEvent("phases[1]", 0.0, self._new_values(at_first, ("phases", 0, "set")))
        for number, event in enumerate(self._process.events):
            place = ("events", number)
            at = self._expression(event.at, Context((*place, "at")), spell((*place, "at")))
            if isinstance(at, float) and at < 0:
                raise InputError(f"{at:g} is before the batch starts. Give 0 or more.", *place, "at")
            yield FlatEvent(spell(place), at, self._new_values(event.set, (*place, "set")))

    def _new_values(self, written: Mapping[str, str | float], place: Place) -> dict[str, Node]:
        values, states = {}, self._declared.among("states")
        for name, source, context in self._declared.written_out(written, place):
            if name not in states:
                raise InputError(
                    f'only a state can jump, and "{name}" is none. {suggest(name, states)}', *context.place
                )
            values[name] = self._expression(source, context, f"{spell(place)}.{name}")
        return values

    def _integrals(self) -> dict[str, FlatState]:
        for name, rate in self._resolve.integrals.items():
            self._note(f"states.{name}.rate", spelled(rate), Context(self._resolve.places[name]))
        return {
            name: FlatState(initial=0.0, rate=rate, is_added=True) for name, rate in self._resolve.integrals.items()
        }

    def _all_definitions(self, states: Mapping[str, FlatState], phase_names: tuple[str, ...]) -> dict[str, Node]:
        """With each `initial(...)` worked out from copies, at the start, of the definitions that it uses."""
        definitions = self._definitions | self._resolve.definitions
        originals = definitions | {name: state.initial for name, state in states.items()}
        known: dict[str, Node] = dict.fromkeys(("t", *self._resolve.integrals, *phase_names[1:]), 0.0)
        known[in_phase(0)] = 1.0
        calls = {name: tree for name, tree in definitions.items() if isinstance(tree, Call)}
        pending = [(name, tree.arguments[0]) for name, tree in calls.items() if tree.function == INITIAL]
        known |= {name: name for name, _ in pending}
        while pending:
            name, tree = pending.pop()
            for used in sorted(names_in(tree) & originals.keys() - known.keys()):
                known[used] = f"{used} at the start"
                pending.append((f"{used} at the start", originals[used]))
            definitions[name] = substituted(tree, known)
        return in_order_of_use(definitions)


def _in_a_phase(control: Control, given: Control | float | str) -> Control:
    if not isinstance(given, Control):
        return control.replace(min=given, max=given, moves=1, values=None, guess=None)
    return control.replace(**{key: getattr(given, key) for key in given.model_fields_set})


def _widest(by_phase: list[FlatControl]) -> FlatControl:
    """Its `moves` and `values` only tell whether some phase is free of them, and whether some phase has them."""
    if len(by_phase) == 1:
        return by_phase[0]
    free = [each for each in by_phase if each.low < each.high] or by_phase
    return replace(
        free[0],
        low=min(each.low for each in by_phase),
        high=max(each.high for each in by_phase),
        max_rate=next((each.max_rate for each in by_phase if each.max_rate is not None), None),
        moves=None if any(each.moves is None for each in free) else max((each.moves or () for each in free), key=len),
        values=next((each.values for each in free if each.values), None),
    )
