"""The links between a route's processes: which stage starts from the end of which, and what it takes."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise

from dynsched.problems.errors import InputError, suggest
from dynsched.problems.flat import FlatProcess
from dynsched.problems.parser import PREVIOUS
from dynsched.problems.stages import Route, Step


def takes_over(step: Step) -> bool:
    return step.process is not None and bool(step.process.previous)


def links_of(route: Route) -> Iterator[tuple[int, int]]:
    """Each stage that starts from an earlier one, after the number of that one."""
    with_processes = [number for number, stage in enumerate(route) if any(step.process for step in stage.values())]
    return ((one, other) for one, other in pairwise(with_processes) if any(map(takes_over, route[other].values())))


def chains_of(route: Route) -> list[list[int]]:
    """The numbers of the stages in each run of links."""
    chains: list[list[int]] = []
    for giving, taking in links_of(route):
        if chains and chains[-1][-1] == giving:
            chains[-1].append(taking)
        else:
            chains.append([giving, taking])
    return chains


def with_hand_overs(route: Route) -> Route:
    """Each process learns which of its values the next one takes. Errors have the number of the stage."""
    route = list(route)
    linked = set()
    for giving, taking in list(links_of(route)):
        linked.add(taking)
        wanted = (name for step in route[taking].values() if step.process for name in step.process.previous)
        names = tuple(dict.fromkeys(name.removeprefix(PREVIOUS) for name in wanted))
        for number in (giving, taking):
            if unit := next((unit for unit, step in route[number].items() if step.process is None), None):
                text = f'stage {taking + 1} starts from the end of stage {giving + 1}, but "{unit}" runs no process.'
                raise InputError(f"{text} Give it one too.", number)
        for step in route[giving].values():
            _check_link(step, names, taking)
        route[giving] = {
            unit: replace(step, process=_giving(step.process, names)) for unit, step in route[giving].items()
        }
    for number, stage in enumerate(route):
        if number not in linked and (first := next(filter(takes_over, stage.values()), None)) and first.process:
            text = (
                f'the process "{first.process_name}" uses {first.process.previous[0]}, but no process runs before it.'
            )
            raise InputError(f"{text} Add that stage, or give a number.", number)
    return route


def _check_link(step: Step, names: tuple[str, ...], taking: int) -> None:
    process = step.process
    assert process is not None
    known = [*process.variables, *process.written_definitions, *process.parameters, "duration"]
    for name in names:
        if name not in known and name not in process.definitions:
            text = f'this uses {PREVIOUS}{name}, but the process "{step.process_name}" before it has no "{name}".'
            raise InputError(f"{text} {suggest(name, known)}", taking)
    if step.link != "consecutive":
        text = f'this starts from the end of "{step.process_name}", but a {step.link} link feeds it before that end.'
        raise InputError(f"{text} Remove the link.", taking)


@lru_cache(maxsize=512)
def _giving(process: FlatProcess, names: tuple[str, ...]) -> FlatProcess:
    return replace(process, handed_over=names)
