"""The processes of any kind of problem, and which of them are uncertain."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from dynsched.problems.control import ControlProblem
from dynsched.problems.errors import InputError, suggest
from dynsched.problems.flat import FlatProcess
from dynsched.problems.hand_overs import chains_of
from dynsched.problems.indices import stem_of
from dynsched.problems.network import NetworkPlant
from dynsched.problems.processes import Process
from dynsched.problems.results import AnyProblem
from dynsched.problems.sequential import SequentialPlant


class NamedProcess(NamedTuple):
    """A process with the parameters of one stage or task. That of a control problem has no name."""

    name: str
    process: FlatProcess


def processes_of(problem: AnyProblem) -> Mapping[str, Process]:
    return {"": problem.process} if isinstance(problem, ControlProblem) else getattr(problem, "processes", {})


def with_processes(problem: AnyProblem, processes: Mapping[str, Process]) -> AnyProblem:
    """These replace those of their names."""
    if isinstance(problem, ControlProblem):
        return problem.replace(process=processes.get("", problem.process))
    return problem.replace(processes={**processes_of(problem), **processes})


def linked_uses(problem: AnyProblem) -> Iterator[list[list[NamedProcess]]]:
    """Each run of stages that hand over, with the alternatives of each stage. Any other process stands by itself."""
    if isinstance(problem, ControlProblem):
        yield [[NamedProcess("", problem.flat())]]
    elif isinstance(problem, NetworkPlant):
        yield from ([[NamedProcess(each.process_name or "", each.process)]] for each in problem.modes() if each.process)
    elif isinstance(problem, SequentialPlant):
        for route in map(problem.route, problem.products):
            stages = {
                number: [NamedProcess(step.process_name or "", step.process) for step in stage.values() if step.process]
                for number, stage in enumerate(route)
            }
            yield from [[stages.pop(number) for number in chain] for chain in chains_of(route)]
            yield from ([stage] for stage in stages.values() if stage)


def all_uses(problem: AnyProblem) -> Iterator[NamedProcess]:
    return (use for chain in linked_uses(problem) for stage in chain for use in stage)


def is_uncertain(problem: AnyProblem) -> bool:
    """Some process that it runs has an uncertain parameter."""
    if not any(process.is_uncertain for process in processes_of(problem).values()):
        return False
    return any(use.process.uncertain for use in all_uses(problem))


def refuse_uncertainty(problem: AnyProblem, what: str, remedy: str) -> None:
    if is_uncertain(problem):
        raise InputError(f"{what} cannot handle uncertain parameters. {remedy}", "uncertain")


def with_uncertainty(problem: AnyProblem, uncertain: Mapping[str, Any]) -> AnyProblem:
    """These ranges, in every process that has such a parameter, replace all that the problem says of uncertainty."""
    if not isinstance(uncertain, Mapping) or not all(isinstance(key, str) for key in uncertain):
        raise InputError(f'found {uncertain!r:.60}. Give ranges by name, such as {{"k0": "5%"}}.', "uncertain")
    known: dict[str, set[str]] = {}
    for name, process in all_uses(problem):
        by_phase = (key for phase in processes_of(problem)[name].phases for key in phase.parameters)
        own = {key.partition("[")[0] for key in (*process.parameters, *by_phase)} - {"pi"}
        known[name] = known.get(name, own) & own
    everywhere = sorted(set().union(*known.values()))
    try:
        for key in uncertain:
            if stem_of(key) not in everywhere:
                raise InputError(f"no process has this parameter. {suggest(key, everywhere)}", key)
        changed = {
            name: processes_of(problem)[name].replace(
                uncertain={key: each for key, each in uncertain.items() if stem_of(key) in own}, confidence_regions=[]
            )
            for name, own in known.items()
        }
        return with_processes(problem, changed)
    except InputError as error:
        place, text = error.faults[0]
        raise InputError(text, "uncertain", *(each for each in place[-2:] if each in uncertain)) from None
