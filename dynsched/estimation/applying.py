"""A problem with the values and the confidence region of a fit."""

import os
import warnings
from collections.abc import Mapping
from typing import Any

from dynsched.estimation.sites import Site, sites_of
from dynsched.files.documents import read_fit
from dynsched.files.text import FilePath
from dynsched.problems.dates import seconds_in
from dynsched.problems.declarations import numbers_of
from dynsched.problems.errors import InputError, InputWarning, Place, suggest
from dynsched.problems.fits import OF_BATCH, FitData, FitOrigin
from dynsched.problems.processes import Process
from dynsched.problems.results import AnyProblem
from dynsched.problems.uncertain_problems import processes_of, with_processes
from dynsched.problems.unknowns import with_numbers

_KEY = "parameters"  # the option that names a fit


def with_fit(problem: AnyProblem, fit: FitData | FilePath) -> AnyProblem:
    """Each value goes to the stage or unit that supplied its guess, and else to the process, which gains the region.

    A batch's own unknowns say nothing about batches to come, so they stay out.
    """
    if isinstance(fit, str | os.PathLike):
        fit = read_fit(fit, FitData)
    if not isinstance(fit, FitData):
        raise InputError(f"found {fit!r:.60}. Give a fit, or the path of its file.", _KEY)
    own = numbers_of(fit.process.parameters)
    values = {name: estimate.value for name, estimate in fit.parameters.items() if name in own}
    if not values:
        raise InputError("the fit has no parameter that all batches share. Fit one that is not per batch.", _KEY)
    _check_time_unit(problem, fit)
    origin = _origin(problem, fit, values)
    process, sites = processes_of(problem)[origin.process], sites_of(problem, origin)
    supplied, general = _by_supplier(sites, origin, values)
    _warn(fit, process, values)
    regions = [*process.confidence_regions, *filter(None, [fit.region])]
    fitted = process.replace(parameters=with_numbers(process.parameters, general), confidence_regions=regions)
    problem = with_processes(problem, {origin.process: fitted})  # first, as a new value may lie outside its old range
    for place, numbers in supplied.items():
        problem = with_numbers_at(problem, place, numbers)
    return problem


def _check_time_unit(problem: AnyProblem, fit: FitData) -> None:
    units = {seconds_in(unit) or unit for unit in (problem.time_unit, fit.time_unit or problem.time_unit)}
    if len(units) > 1:
        cause = f"the fit counts time in {fit.time_unit}, and the problem in {problem.time_unit}."
        raise InputError(f"{cause} Fit the problem's own process, so that the rates mean the same.", _KEY)


def _has(process: Process, sites: list[Site], name: str) -> bool:
    return name in numbers_of(process.parameters) or any(site.supplier_of(name) for site in sites)


def _origin(problem: AnyProblem, fit: FitData, values: Mapping[str, float]) -> FitOrigin:
    """The process of the fit's name, or else the only one that has all of its parameters."""
    processes = processes_of(problem)
    if not processes:
        raise InputError("the problem has no process, so a fit has nowhere to go. Leave it out.", _KEY)
    if fit.origin is not None and fit.origin.process in processes:
        named = " on ".join(filter(None, (fit.origin.product, fit.origin.unit)))
        if named and not sites_of(problem, fit.origin):
            cause = f'the fit is of {named}, which does not run the process "{fit.origin.process}" in this problem.'
            raise InputError(f"{cause} Name the problem that was fitted, or fit again.", _KEY)
        candidates = [fit.origin]
    else:
        candidates = [FitOrigin(process=name) for name in processes]
    lacking = [
        [name for name in values if not _has(processes[each.process], sites_of(problem, each), name)]
        for each in candidates
    ]
    matching = [each for each, names in zip(candidates, lacking, strict=True) if not names]
    if not matching:
        nearest, (name, *_) = min(zip(candidates, lacking, strict=True), key=lambda pair: len(pair[1]))
        remedy = suggest(name, processes[nearest.process].parameters, "Name a fit of this problem's process.")
        which = f'the process "{nearest.process}"' if nearest.process else "the process"
        raise InputError(f'the fit has a value of "{name}", but {which} has no such parameter. {remedy}', _KEY)
    alike = [each for each in matching if _equations(processes[each.process]) == _equations(fit.process)]
    if len(matching := alike or matching) > 1:
        cause = f"the fit could be of any of the processes {', '.join(each.process for each in matching)}."
        raise InputError(f"{cause} Fit again from the plant's file, and name the process.", _KEY)
    return matching[0]


def _equations(process: Process) -> tuple[object, ...]:
    rates = {name: state.rate for name, state in process.states.items()}
    return rates, process.definitions, {name: each.equation for name, each in process.algebraics.items()}


def _by_supplier(
    sites: list[Site], origin: FitOrigin, values: Mapping[str, float]
) -> tuple[dict[Place, dict[str, float]], dict[str, float]]:
    """The values for each stage or unit, and those for the process."""
    supplied: dict[Place, dict[str, float]] = {}
    general = {}
    for name, value in values.items():
        places = {str(site): site.supplier_of(name) for site in sites}
        if name not in origin.supplied and any(places.values()):
            suppliers = [site for site, place in places.items() if place]
            if all(places.values()):
                cause = f"{suppliers[0]} has its own {name}, and the fit does not say which stage it is of."
                raise InputError(f"{cause} Fit again from the plant's file, and name the product or the unit.", _KEY)
            _say(f"{', '.join(suppliers):.200} keeps its own {name}, in place of the fitted one.")
        for site in sites if name in origin.supplied else ():
            if place := site.supplier_of(name):
                supplied.setdefault(place, {})[name] = value
        if not (name in origin.supplied and places and all(places.values())):
            general[name] = value
    return supplied, general


def with_numbers_at(owner: Any, place: Place, numbers: Mapping[str, float]) -> Any:
    """A copy of a table, a dictionary or a list, with new parameters for the stage or unit at this place in it."""
    if not place:
        return owner.replace(parameters=with_numbers(owner.parameters or {}, numbers))
    key, rest = place[0], place[1:]
    if isinstance(owner, list):
        return [with_numbers_at(each, rest, numbers) if at == key else each for at, each in enumerate(owner)]
    if isinstance(owner, dict):
        return owner | {key: with_numbers_at(owner[key], rest, numbers)}
    return owner.replace(**{str(key): with_numbers_at(getattr(owner, str(key)), rest, numbers)})


def _warn(fit: FitData, process: Process, values: Mapping[str, float]) -> None:
    if not fit.converged or (fit.verification is not None and not fit.verification.ok):
        _say("the fit did not end at a verified minimum. Look at its warnings before you rely on it.")
    if _equations(process) != _equations(fit.process):
        _say("the fit was made with other equations than the problem's. Check that the parameters mean the same.")
    in_the_region = fit.region.values if fit.region else {}
    for name, value in values.items():
        if (estimate := fit.parameters[name]).error is None and name not in in_the_region:
            why = f" ({estimate.note})" if estimate.note else ""
            _say(f"{name} has no error in the fit{why}. Its value {value:.6g} is taken as exact.")
    by_batch: dict[str, list[float]] = {}
    for key, estimate in fit.parameters.items():
        by_batch.setdefault(key.partition(OF_BATCH)[0], []).extend([estimate.value] * (OF_BATCH in key))
    for name, own in by_batch.items():
        if own and name in numbers_of(fit.process.parameters) and name not in process.uncertain:
            span = f"{{ min = {min(own):.3g}, max = {max(own):.3g} }}"
            cause = f"{name} was fitted for each batch, so the plan takes the problem's own value as exact."
            _say(f"{cause} To plan for batches like the recorded ones, give the process uncertain.{name} = {span}.")


def _say(text: str) -> None:
    warnings.warn(f"{_KEY}: {text}", InputWarning, stacklevel=3)
