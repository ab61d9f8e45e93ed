"""Whether each expression of a flat process uses only what has a value at the time at which it is taken."""

from collections.abc import Collection, Iterable, Mapping

from dynsched.problems.errors import InputError, Place
from dynsched.problems.expressions import Node
from dynsched.problems.flat import FlatProcess


def check_dependencies(
    process: FlatProcess, places: Mapping[str, Place], equalities: Iterable[tuple[Node, Place]]
) -> None:
    """`places` has where the user wrote each expression, by its label or by the name that it has become."""

    def refuse(names: Collection[str], trees: Iterable[Node], place: Place, text: str) -> None:
        if names and (found := sorted(process.depends_on(*trees).intersection(names))):
            raise InputError(f'"{found[0]}" {text}', *place)

    moving = {*process.integrated, *process.controls, *process.peaks}
    for name, place in places.items():
        if name.startswith("initial(") and name in process.definitions:
            unknown = {*process.controls, *process.algebraics, *(f"{each} at the start" for each in process.peaks)}
            refuse(unknown, [name], place, "has no value before the batch starts. Take initial(...) of states.")
    for name, state in process.states.items():
        if not state.is_added:
            text = "has no value before the batch starts. Use parameters and decisions."
            refuse(moving, [state.initial], places[f"states.{name}.initial"], text)
    for event in process.events:
        text = "changes during the batch, and an event's time cannot. Use a decision, or a phase's final and set."
        refuse(process.changing | moving, [event.at], places[f"{event.place}.at"], text)
    for difference, place in equalities:
        text = "varies, so it would hardly ever be exactly equal. Test it with < or >."
        refuse({"t", *moving, *process.chosen}, [difference], place, text)
    for name, algebraic in process.algebraics.items():
        if not process.depends_on(algebraic.condition.left, algebraic.condition.right) & process.algebraics.keys():
            text = f"the equation does not determine {name} (its index is above 1). Differentiate it until it does."
            raise InputError(text, *places[f"algebraics.{name}.equation"])
    _check_peaks(process, places)


def _check_peaks(process: FlatProcess, places: Mapping[str, Place]) -> None:
    last = len(process.phases) - 1
    earlier = [side for each in process.final if process.phase_of(each) < last for side in (each.left, each.right)]
    used = process.depends_on(*process.equations(), *process.along_the_path(), *earlier, *process.new_values())
    for name in process.peaks:
        if name in used:
            remedy = "Use it in an objective, a cost or the process's final, or write a condition in path."
            raise InputError(f"{name:.80} is known only when the batch is over. {remedy}", *places[name])
