"""Where a task's parameter gets its value, and the problem with a fitted value in that place."""

from collections.abc import Mapping
from typing import NamedTuple

from dynsched.estimation.applying import with_numbers_at
from dynsched.measured.started_tasks import StartedTask
from dynsched.problems.base import Limits
from dynsched.problems.declarations import numbers_of
from dynsched.problems.fits import FitData
from dynsched.problems.processes import Process
from dynsched.problems.results import AnyProblem
from dynsched.problems.sequential import SequentialPlant
from dynsched.problems.uncertain_problems import processes_of, with_processes
from dynsched.problems.uncertainty import ConfidenceRegion
from dynsched.problems.unknowns import with_numbers


class Source(NamedTuple):
    """A process itself, or with a `product` one of its stages, or with a `unit` too one alternative of that stage."""

    process: str
    product: str | None = None
    stage: int = 0
    unit: str | None = None


def source_of(name: str, task: StartedTask, problem: AnyProblem) -> Source:
    if isinstance(problem, SequentialPlant):
        stage = problem.products[task.product].stages[task.stage]
        for work, unit in ((stage.unit[task.unit], task.unit), (stage, None)):
            if name in numbers_of(work.parameters or {}):
                return Source(task.process_name, task.product, task.stage, unit)
    return Source(task.process_name)


def with_fitted(problem: AnyProblem, sources: Mapping[str, Source], fit: FitData, task: StartedTask) -> AnyProblem:
    """`task` is one of those that were fitted. If its process is uncertain, the fit says how uncertain from now on."""
    values = {name: estimate.value for name, estimate in fit.parameters.items()}
    process = processes_of(problem)[task.process_name]
    own = {name: value for name, value in values.items() if sources[name].product is None}
    regions = _regions(fit, task, process)
    keys = {"confidence_regions": regions} if regions else {}
    process = process.replace(parameters=with_numbers(process.parameters, own), **keys)
    problem = with_processes(problem, {task.process_name: process})
    by_source: dict[Source, dict[str, float]] = {}
    for name, source in sources.items():
        by_source.setdefault(source, {})[name] = values[name]
    for source, numbers in by_source.items():
        if source.product is not None:
            on_a_unit = () if source.unit is None else ("unit", source.unit)
            problem = with_numbers_at(
                problem, ("products", source.product, "stages", source.stage, *on_a_unit), numbers
            )
    return problem


def _regions(fit: FitData, task: StartedTask, process: Process) -> list[ConfidenceRegion]:
    """A region holds only where a parameter has the fitted value, so other stages keep their ranges."""
    regions = list(process.confidence_regions)
    if task.flat.uncertain is None:
        return regions
    if fit.region is not None:
        regions.append(fit.region)
    for name, estimate in fit.parameters.items():
        if name in task.flat.uncertain.names and (not fit.degrees_of_freedom or estimate.error == 0):
            regions.append(_point_region(name, estimate.value))
    return regions


def _point_region(name: str, value: float) -> ConfidenceRegion:
    """For a parameter that counts as known. Its bounds leave it one value, whatever its error."""
    bounds = {name: Limits(min=value, max=value)}
    return ConfidenceRegion(values={name: value}, errors={name: 1.0}, correlation=[[1.0]], radius=1.0, bounds=bounds)
