"""The route of a batch that is under way. What its begun processes hand over, and yield, is then known."""

from collections.abc import Mapping
from dataclasses import replace

from dynsched.problems.errors import InputError
from dynsched.problems.flat import FlatProcess
from dynsched.problems.hand_overs import links_of, takes_over
from dynsched.problems.schedules import Batch
from dynsched.problems.stages import Route, Step
from dynsched.scheduling.sequential.core.chains import with_chained_steps, written
from dynsched.verification.replay import replay


def entered_stages(batch: Batch, route: Route, now: float) -> int:
    """How many of its stages the batch has entered by now, as far as the route still has their units."""
    count, inbound = 0, 0.0
    for task, stage in zip(batch.tasks, route, strict=False):
        step = stage.get(task.unit)
        if step is None or task.start - step.load - inbound >= now - 1e-9:
            break
        count, inbound = count + 1, step.transfer
    return count


def route_after(route: Route, batch: Batch, now: float, is_shared: bool, rests: Mapping[int, FlatProcess]) -> Route:
    """It is the same route if the batch has entered no process by now. `rests` replace the processes of their stages.

    A batch with a past gets steps of its own, so that it shares no recipe.
    """
    from dynsched.recipes.joint_process import with_received

    plain: Route = [{unit: written(step) for unit, step in stage.items()} for stage in route]
    if batch.has_past:
        plain = [{unit: replace(step) for unit, step in stage.items()} for stage in plain]
    following = dict(links_of(plain))
    entered = entered_stages(batch, plain, now)
    amount, last_begun = None, None
    for number, task in enumerate(batch.tasks[:entered]):
        step = plain[number][task.unit]
        if step.process is None or task.recipe is None:
            continue
        if number in rests:
            last_begun, amount = number, amount if step.process.amount is None else None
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
    for number, rest in rests.items():
        plain[number] = _with_rest(plain[number], batch.tasks[number].unit, rest, has_entered=number < entered)
    later = (step.process for stage in plain[last_begun + 1 :] for step in stage.values() if step.process)
    if amount is not None and all(process.amount is None for process in later):
        plain = [{unit: step.for_amount(amount) for unit, step in stage.items()} for stage in plain]
    return with_chained_steps(plain, batch.product, is_shared)


def _with_rest(stage: dict[str, Step], own: str, rest: FlatProcess, has_entered: bool) -> dict[str, Step]:
    """The rest is that of the batch's `own` unit. One that has not entered it may take any with the same process."""
    return {
        unit: replace(step, process=rest, shortest=rest.duration.low, longest=rest.duration.high)
        for unit, step in stage.items()
        if has_entered or step.process == stage[own].process
    }
