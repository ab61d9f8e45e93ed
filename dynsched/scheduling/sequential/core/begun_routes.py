"""The route of a batch that is under way. What its begun processes hand over, and yield, is then known."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from dynsched.problems.errors import InputError
from dynsched.problems.flat import FlatProcess
from dynsched.problems.hand_overs import links_of, takes_over
from dynsched.problems.schedules import Batch
from dynsched.problems.stages import Route
from dynsched.scheduling.sequential.core.chains import with_chained_steps, written
from dynsched.verification.replay import replay


def route_after(route: Route, batch: Batch, now: float, is_shared: bool, rests: Mapping[int, FlatProcess]) -> Route:
    """It is the same route if the batch has entered no process by now. `rests` has those of running stages.

    A batch with a past gets steps of its own, so that it shares no recipe.
    """
    from dynsched.recipes.joint_process import with_received

    plain: Route = [{unit: written(step) for unit, step in stage.items()} for stage in route]
    if batch.has_past:
        plain = [{unit: replace(step) for unit, step in stage.items()} for stage in plain]
    following = dict(links_of(plain))
    amount, inbound, last_begun = None, 0.0, None
    for number, (task, stage) in enumerate(zip(batch.tasks, plain, strict=False)):
        step = stage.get(task.unit)
        if step is None or task.start - step.load - inbound >= now - 1e-9:
            break
        inbound = step.transfer
        if step.process is None or task.recipe is None:
            continue
        if rest := rests.get(number):
            keys: dict[str, Any] = {"process": rest, "shortest": rest.duration.low, "longest": rest.duration.high}
            plain[number] = {unit: replace(each, **keys) for unit, each in stage.items()}
            last_begun, amount = number, amount if rest.amount is None else None
            continue
        found = replay(step.process, task.recipe)
        if not found.ok:
            text = f"batch {batch.id} has started, but under the new plant its recipe fails: {found.violations[0]}."
            raise InputError(f"{text} Keep its process as it was.", "keep")
        last_begun, amount = number, amount if found.amount is None else found.amount
        if number in following:
            values = {name: found.final(name) for name in step.process.handed_over}
            plain[following[number]] = {
                unit: replace(each, process=with_received(each.process, values))
                if each.process and takes_over(each)
                else each
                for unit, each in plain[following[number]].items()
            }
    if last_begun is None:
        return route
    later = (step.process for stage in plain[last_begun + 1 :] for step in stage.values() if step.process)
    if amount is not None and all(process.amount is None for process in later):
        plain = [{unit: step.for_amount(amount) for unit, step in stage.items()} for stage in plain]
    return with_chained_steps(plain, batch.product, is_shared)
