"""The request for a replan in which what has happened stands, whatever the model now says of it."""

from dataclasses import replace
from typing import Any

from dynsched.measured.applied import as_applied
from dynsched.measured.cautions import warn_of_a_lost_refit, warn_of_distant_samples, warn_of_unused_samples
from dynsched.measured.overdue import with_overdue_tasks
from dynsched.measured.started_tasks import started_tasks, with_recipes_of
from dynsched.measured.task_records import read_task_records
from dynsched.problems.errors import InputError
from dynsched.recipes.rests.pasts import run_until
from dynsched.scheduling.common.request import Request
from dynsched.solvers.run import Run


def with_measurements(request: Request, measured: Any, refit: Any, sigma: Any, run: Run) -> Request:
    """Each recipe that has begun gets its `past`, and the problem gets the refitted parameters.

    `measured` is a path, a DataFrame or None. With None, a plant's started recipes are kept whole.
    """
    assert request.kept is not None
    if measured is None and request.problem.kind != "control":
        whole = {task: run_until(task.recipe, task.recipe.duration) for task in started_tasks(request)}
        return replace(request, kept=with_recipes_of(request.kept, whole))
    try:
        request = request if measured is None else with_overdue_tasks(request, measured)
        tasks = started_tasks(request)
        records = {} if measured is None else read_task_records(request, measured, tasks)
    except InputError as error:
        raise InputError(str(error), "measured") from None
    recipes = {task: as_applied(task, records.get(task)) for task in tasks}
    warn_of_distant_samples(records, recipes)
    problem, notes = request.problem, list[str]()
    if refit is None:
        warn_of_unused_samples(records)
        warn_of_a_lost_refit(request, tasks)
    else:
        from dynsched.measured.refitting import refitted

        problem, notes = refitted(problem, recipes, records, refit, sigma, run)
    assert request.kept is not None
    kept = with_recipes_of(request.kept, recipes)
    return replace(request, problem=problem, kept=kept, reopens=True, notes=tuple(notes))
