"""The values that a model takes at single times after the start, kept until the end of the batch."""

from collections import defaultdict
from collections.abc import Iterator

from dynsched.problems.conversion.equation_models import EquationModel, sides_of
from dynsched.problems.errors import InputError
from dynsched.problems.expressions import Call, Node, call, in_pairs, names_in, substituted
from dynsched.problems.processes import MAX_EVENTS


class KeptValues:
    """`events` set further `states`, which start at 0 and otherwise stand still. The model is left with no instant.

    A sum over many times, as of squared errors, needs just one state. `elsewhere` are further names that are used.
    """

    def __init__(self, model: EquationModel, elsewhere: list[str]) -> None:
        self.states: list[str] = []
        self.events: defaultdict[float, dict[str, Node]] = defaultdict(dict)
        self._model = model
        self._later = model.known_later()
        self._variables: dict[str, Node] = {key: name for key, (name, _) in model.instants.items()}
        model.rewrite(self._with_running_sums)
        used = model.reached(model.objective, *sides_of(model.once), *elsewhere)
        model.substitute({key: self._kept(*instant) for key, instant in model.instants.items() if key in used})
        if len(self.events) > MAX_EVENTS:
            text = f"it takes values at {len(self.events)} single times. Use {MAX_EVENTS} or fewer, or an Integral."
            raise InputError(text, "model")

    def _new_state(self, name: str) -> str:
        self.states.append(self._model.names.new(name))
        return self.states[-1]

    def _kept(self, name: str, time: float) -> str:
        if time == self._model.times[-1]:
            return name
        self.events[time][state := self._new_state(f"{name}_at_{time:g}")] = name
        return state

    def _with_running_sums(self, tree: Node) -> Node:
        if not isinstance(tree, Call) or names_in(tree).isdisjoint(self._later):
            return tree
        by_time: defaultdict[float | None, list[Node]] = defaultdict(list)
        for term in _terms_of(tree):
            by_time[self._time_of(term)].append(term)
        others = by_time.pop(None, [])
        if len(by_time) < 2:
            return Call(tree.function, tuple(map(self._with_running_sums, tree.arguments)))
        state = self._new_state("running_sum")
        for time, terms in by_time.items():
            assert time is not None
            self.events[time][state] = call("+", state, substituted(in_pairs("+", terms), self._variables))
        return in_pairs("+", [state, *map(self._with_running_sums, others)])

    def _time_of(self, term: Node) -> float | None:
        """The one time within the batch at which a term can be worked out, if there is one."""
        model, names = self._model, names_in(term)
        if not model.reached(*(names - model.instants.keys())).isdisjoint(self._later):
            return None
        times = {model.instants[key][1] for key in names & model.instants.keys()}
        return times.pop() if len(times) == 1 and model.times[-1] not in times else None


def _terms_of(tree: Node) -> Iterator[Node]:
    if isinstance(tree, Call) and tree.function == "+":
        for part in tree.arguments:
            yield from _terms_of(part)
    else:
        yield tree
