"""Stages that hand over to each other, as the methods see them.

To the scheduling models each is a step whose duration is open. Its recipe comes from the *joint step* of the batch's
path through the chain, which runs all the chain's processes as one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields
from itertools import product
from math import prod
from typing import Any, NamedTuple

from dynsched.problems.errors import InputError
from dynsched.problems.flat import FlatProcess
from dynsched.problems.hand_overs import chains_of
from dynsched.problems.stages import Route, Step

MOST_PATHS = 64  # through one chain. Each has a recipe table, unless it runs the same processes as another


@dataclass(frozen=True, eq=False, kw_only=True)
class ChainedStep(Step):
    """It has no `process` of its own: `alone` is the step as it was written."""

    alone: Step
    chain: tuple[int, ...]  # the numbers of its stages
    gives_amount: bool  # only the last stage does, for the whole chain
    joint_steps: "dict[tuple[FlatProcess, ...], JointStep]" = field(default_factory=dict)  # of those that end here


@dataclass(frozen=True, eq=False, kw_only=True)
class JointStep(Step):
    """It stands on the unit of the chain's `last` step. `parts` are those of its process."""

    last: ChainedStep
    parts: tuple[Any, ...]


class Path(NamedTuple):
    """For each stage of a chain, the steps that run this path's process there."""

    joint: JointStep
    stages: tuple[int, ...]
    steps: tuple[tuple[Step, ...], ...]


def written(step: Step) -> Step:
    return step.alone if isinstance(step, ChainedStep) else step


def own_process(step: Step) -> FlatProcess:
    process = written(step).process
    assert process is not None
    return process


def with_chained_steps(route: Route, name: str, is_shared: bool) -> Route:
    """`name` is the product's."""
    route = list(route)
    for chain in chains_of(route):
        variants = [len({step.process for step in route[number].values()}) for number in chain]
        gives = [[own_process(step).amount is not None for step in route[number].values()] for number in chain]
        if any(map(any, gives)) and not any(map(all, gives)):
            text = "only some of the processes that hand over give an amount. Give one to all on a stage, or to none."
            raise InputError(text, "products", name, "stages", chain[-1])
        if is_shared and prod(variants) > 1:
            text = (
                f"the units of {name} hand over with different parameters, so one recipe cannot suit all its batches."
            )
            raise InputError(f'{text} Use "per-batch".', "recipes")
        if prod(variants) > MOST_PATHS:
            text = f"the processes that hand over can be combined in over {MOST_PATHS} ways. Give fewer alternatives."
            raise InputError(text, "products", name, "stages", chain[-1])
        for number in chain:
            gives_amount = number == chain[-1] and any(map(all, gives))
            route[number] = {unit: _chained(step, tuple(chain), gives_amount) for unit, step in route[number].items()}
    return route


def _chained(step: Step, chain: tuple[int, ...], gives_amount: bool) -> ChainedStep:
    keys: dict[str, Any] = {each.name: getattr(step, each.name) for each in fields(step)} | {"process": None}
    return ChainedStep(**keys, alone=step, chain=chain, gives_amount=gives_amount)


def paths_of(route: Route) -> Iterator[Path]:
    """Earlier steps that run the same process are one choice. Each last step has paths of its own."""
    for number, stage in enumerate(route):
        for last in stage.values():
            if isinstance(last, ChainedStep) and last.chain[-1] == number:
                for earlier in product(*(_by_process(route[each]) for each in last.chain[:-1])):
                    steps = (*earlier, (last,))
                    yield Path(joint_step([each[0] for each in steps]), last.chain, steps)


def _by_process(stage: dict[str, Step]) -> list[tuple[Step, ...]]:
    alike: dict[FlatProcess, list[Step]] = {}
    for step in stage.values():
        alike.setdefault(own_process(step), []).append(step)
    return [tuple(each) for each in alike.values()]


def joint_step(steps: Sequence[Step]) -> JointStep:
    """That of a batch which takes these steps of a chain."""
    from dynsched.recipes.joint_process import joined, parts_of

    last, processes = steps[-1], tuple(map(own_process, steps))
    assert isinstance(last, ChainedStep)
    if processes not in last.joint_steps:
        parts = parts_of(processes, [step.process_name or "" for step in steps])
        process = joined(parts)
        name = '" with "'.join(part.label for part in parts)
        times = process.duration.low, process.duration.high
        joint = JointStep(last.unit, *times, last.storage, {}, None, process, name, last=last, parts=parts)
        last.joint_steps.setdefault(processes, joint)
    return last.joint_steps[processes]
