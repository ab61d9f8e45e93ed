"""Parameters fitted again to what has been measured in the batches that have started."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from dynsched.fitting.method import fit_records
from dynsched.measured.parameter_sources import Source, source_of, with_fitted
from dynsched.measured.started_tasks import StartedTask
from dynsched.problems.base import Limits
from dynsched.problems.declarations import numbers_of
from dynsched.problems.errors import InputError, InputWarning, suggest
from dynsched.problems.fits import FitData
from dynsched.problems.records import ControlLog, RecordedBatch, RecordedSeries
from dynsched.problems.results import AnyProblem
from dynsched.problems.schedules import Profile, Recipe
from dynsched.problems.sequential import SequentialPlant
from dynsched.problems.unknowns import bounds_by_name, sigmas_by_name
from dynsched.solvers.run import Run, StoppedError
from dynsched.verification.replay import replay

TIME_SHARE = 0.3  # of the time that is left, for all the fits. The replan needs the rest

Sources = tuple[tuple[str, Source], ...]  # by parameter


def refitted(
    problem: AnyProblem,
    recipes: Mapping[StartedTask, Recipe],
    records: Mapping[StartedTask, RecordedBatch],
    refit: Any,
    sigma: Any,
    run: Run,
) -> tuple[AnyProblem, list[str]]:
    """Also says what was found. `recipes` are as they were applied.

    Tasks that take the parameters from the same places are fitted together.
    """
    notes = []
    unknowns, sigmas = bounds_by_name(refit, "refit"), sigmas_by_name(sigma)
    samples = {task: _samples(recipe, records.get(task), task) for task, recipe in recipes.items()}
    groups = _by_source(problem, [task for task in recipes if samples[task]], unknowns)
    _check_sigmas(sigmas, [name for tasks in groups.values() for task in tasks for name in samples[task]])
    fitting = run.part(TIME_SHARE * run.remaining)
    for number, (sources, tasks) in enumerate(groups.items()):
        full = [_record(task, tasks, _with_hand_over(task, recipes, problem), samples[task]) for task in tasks]
        measured = [name for each in full for name in each.measurements]
        own_sigmas = {name: each for name, each in sigmas.items() if _entries(name, measured)}
        bounds = {name: unknowns.get(name) or unknowns[name.partition("[")[0]] for name, _ in sources}
        part = fitting.part(fitting.remaining / (len(groups) - number))
        try:
            fit = fit_records(tasks[0].process, full, bounds, part, sigma=own_sigmas)
        except InputError as error:
            raise InputError(error.faults[0].text, "refit") from None
        except StoppedError:
            raise InputError(
                "time ran out before the records were simulated once. Raise the time limit.", "refit"
            ) from None
        for text in fit.warnings:
            warnings.warn(f"refit: {text}", InputWarning, stacklevel=2)
        batches = ", ".join(dict.fromkeys(task.batch or "the batch" for task in tasks))
        notes.append(f"The refit to {batches} gives {_in_words(fit)}.")
        if len(tasks) > 1:
            text = f"{batches} get one value between them. If each has a fault of its own, do without the refit."
            warnings.warn(f"refit: {text}", InputWarning, stacklevel=2)
        problem = with_fitted(problem, dict(sources), fit, tasks[0])
    return problem, notes


def _in_words(fit: FitData) -> str:
    errors = {name: f" ± {each.error:.2g}" if each.error else "" for name, each in fit.parameters.items()}
    return ", ".join(f"{name} = {each.value:.6g}{errors[name]}" for name, each in fit.parameters.items())


def _entries(name: str, names: Sequence[str]) -> list[str]:
    """The name of a list stands for each of its entries."""
    return [each for each in names if each == name or each.startswith(f"{name}[")]


def _check_sigmas(sigmas: Mapping[str, Any], measured: Sequence[str]) -> None:
    for name in sigmas:
        if not _entries(name, measured):
            raise InputError(f'"{name}" is not measured in the records. {suggest(name, measured)}', "sigma")


def _by_source(
    problem: AnyProblem, tasks: Sequence[StartedTask], unknowns: Mapping[str, Limits]
) -> dict[Sources, list[StartedTask]]:
    """Earlier stages come first, as they hand over to the later ones."""
    if not tasks or not unknowns:
        cause = "no parameter is named. Give one or more" if tasks else "nothing was measured. Add samples"
        raise InputError(f"{cause}, or leave out the refit.", "refit")
    parameters = {task: list(numbers_of(task.process.parameters)) for task in tasks}
    known = sorted({name for names in parameters.values() for name in names} - {"pi"})
    for name in (each for each in unknowns if not _entries(each, known)):
        raise InputError(f'no process that was measured has a parameter "{name}". {suggest(name, known)}', "refit")
    groups: dict[Sources, list[StartedTask]] = {}
    for task in sorted(tasks, key=lambda task: task.stage):
        names = dict.fromkeys(entry for name in unknowns for entry in _entries(name, parameters[task]))
        if names:
            groups.setdefault(tuple((name, source_of(name, task, problem)) for name in names), []).append(task)
    fitted = [each for sources in groups for each in sources]
    for name, _ in (each for each in fitted if fitted.count(each) > 1):
        text = f'the measured batches share "{name}", and each has its own value of another parameter to refit.'
        raise InputError(f"{text} Refit those that they share, or give the records of one product.", "refit")
    return groups


def _samples(recipe: Recipe, record: RecordedBatch | None, task: StartedTask) -> dict[str, RecordedSeries]:
    """The states that an earlier replan was given count too."""
    assert recipe.past is not None
    samples = dict(record.measurements) if record else {}
    for name in task.flat.states:
        if own := [each for each in recipe.past.measurements if name in each.states]:
            samples[name] = RecordedSeries(
                times=[each.time for each in own], values=[each.states[name] for each in own]
            )
    return samples


def _with_hand_over(task: StartedTask, recipes: Mapping[StartedTask, Recipe], problem: AnyProblem) -> Recipe:
    """Its recipe, with what the process before it has ended at, by its measurements and the latest parameters."""
    if not task.flat.previous:
        return recipes[task]
    assert isinstance(problem, SequentialPlant)
    before = [each for each in recipes if each.batch == task.batch and each.stage < task.stage][-1]
    process = problem.route(task.product)[before.stage][before.unit].process
    assert process is not None
    found = replay(process, _with_hand_over(before, recipes, problem))
    if found.failure:
        raise InputError(f"the model cannot follow {before}: {found.failure}. Check its records.", "measured")
    return recipes[task].model_copy(update={"previous": {name: found.final(name) for name in process.handed_over}})


def _record(
    task: StartedTask, fitted: Sequence[StartedTask], recipe: Recipe, samples: dict[str, RecordedSeries]
) -> RecordedBatch:
    """With all that the batch has run by. It gives the parameters in which the `fitted` tasks differ."""
    others, own = [numbers_of(each.process.parameters) for each in fitted], numbers_of(task.process.parameters)
    flat = task.flat
    needs_the_end = "duration" in flat.depends_on(*flat.equations(), *(event.at for event in flat.events))
    duration = recipe.duration if needs_the_end else max(each.times[-1] for each in samples.values())
    return RecordedBatch(
        name=str(task) if task.batch else "",
        duration=duration,
        parameters={name: value for name, value in own.items() if any(value != each.get(name) for each in others)},
        decisions=recipe.decisions,
        previous=recipe.previous,
        phases={span.name: span.start for span in recipe.phases if span.start <= duration},
        controls={name: _as_log(profile) for name, profile in recipe.controls.items()},
        measurements=samples,
    )


def _as_log(profile: Profile) -> ControlLog:
    times = [max(time, 0.0) for time in profile.times[: len(profile.values)]]
    return ControlLog(interpolation=profile.interpolation, times=times, values=profile.values)
