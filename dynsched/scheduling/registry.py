"""The table of methods, with what each can do. A method's module is imported when it is first used."""

import logging
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

from dynsched.problems import network, resources
from dynsched.problems.base import choose
from dynsched.problems.errors import InputError
from dynsched.problems.problem import DYNAMICS, LEVELS
from dynsched.problems.results import AnyProblem
from dynsched.problems.sequential import COUPLED_LOADS, HAND_OVERS, PER_AMOUNT
from dynsched.problems.uncertain_problems import is_uncertain, refuse_uncertainty
from dynsched.scheduling.common.incumbent import Incumbent
from dynsched.scheduling.common.request import Export, MethodFunction, Request
from dynsched.scheduling.common.working_units import BackConversion
from dynsched.solvers.run import Options, Run

logger = logging.getLogger(__name__)


class Method(NamedTuple):
    function: str  # module and name, under dynsched.scheduling
    features: frozenset[str] = frozenset()
    exporter: str | None = None  # the function beside it that gives its Pyomo model
    exports: frozenset[str] = frozenset()  # the features that its Pyomo model has, beyond those of its search

    def abilities(self, for_export: bool) -> frozenset[str]:
        if self.exporter and for_export:
            return self.features | self.exports | {PYOMO_MODEL}
        return self.features


NAMED_SOLVER, PYOMO_MODEL = "a solver named by the user", "export to Pyomo"
_MILP, _DYNAMIC = frozenset({NAMED_SOLVER}), frozenset({DYNAMICS, NAMED_SOLVER, LEVELS})
_COUPLED = frozenset({HAND_OVERS, PER_AMOUNT})
_PROFILES = frozenset({resources.PROCESS_LOADS})
_OVER_TIME = frozenset({resources.CHANGING_LIMITS, resources.TARIFFS, resources.PEAK_CHARGES})

# Every sequential method keeps every rule of the plant, and pays for its constant loads.
_SEQUENTIAL = {
    "auto": Method("sequential.methods.by_structure"),
    "cp": Method("sequential.methods.by_constraint_programming"),
    "general-precedence": Method("sequential.methods.by_general_precedence", _MILP, "export_general"),
    "immediate-precedence": Method("sequential.methods.by_immediate_precedence", _MILP, "export_immediate"),
    "decomposition": Method("sequential.methods.by_decomposition", _DYNAMIC | _COUPLED | _PROFILES),
    "direct": Method(
        "sequential.methods.by_direct_minlp", _DYNAMIC - {LEVELS}, "export_direct_minlp", _COUPLED | {LEVELS}
    ),
    "nominal": Method("sequential.methods.by_nominal", _DYNAMIC),
    "linear": Method("sequential.methods.by_linear", _DYNAMIC),
    "quadratic": Method("sequential.methods.by_quadratic", _DYNAMIC),
    "piecewise": Method("sequential.methods.by_piecewise", _DYNAMIC),
    "polynomial": Method("sequential.methods.by_polynomial", _DYNAMIC),
    "iterative-regression": Method("sequential.methods.by_iterative_regression", _DYNAMIC),
    "iterative-envelope": Method("sequential.methods.by_iterative_envelope", _DYNAMIC),
    "reserve-peaks": Method("sequential.methods.by_reserving_peaks", _DYNAMIC | _COUPLED | _PROFILES),
    "ignore-tariff": Method("sequential.methods.by_ignoring_the_tariff", _DYNAMIC | _COUPLED | _PROFILES),
}
_SEQUENTIAL = {name: each._replace(features=each.features | _OVER_TIME) for name, each in _SEQUENTIAL.items()}
_ON_POINTS = _MILP | {network.OFF_GRID}
_ON_A_GRID = _MILP | _OVER_TIME | {network.UTILITIES, network.DATES, network.CLEANING_CREWS}
_ON_COMMON_POINTS = _ON_POINTS | {network.UTILITIES, network.DATES}
_NETWORK = {
    "auto": Method("network.methods.by_structure", (_ON_A_GRID | _ON_POINTS) - _MILP),
    "discrete": Method("network.methods.by_discrete", _ON_A_GRID, "export_discrete"),
    "stn": Method("network.methods.by_stn", _ON_COMMON_POINTS, "export_stn"),
    "rtn": Method("network.methods.by_rtn", _ON_COMMON_POINTS, "export_rtn"),
    "ssn": Method("network.methods.by_ssn", _ON_POINTS, "export_ssn"),
    "ssn-aggregated": Method("network.methods.by_aggregated_ssn", _ON_POINTS, "export_aggregated_ssn"),
    "decomposition": Method("network.methods.by_decomposition", _ON_A_GRID | _ON_POINTS | _DYNAMIC),
}
_CAMPAIGNS = {
    "auto": Method("campaigns.methods.by_refinement", _MILP, "export_events"),
    "events": Method("campaigns.methods.by_events", _MILP, "export_events"),
}
_PLANNING = {
    "auto": Method("planning.methods.by_structure", exporter="export_tightest"),
    "slots": Method("planning.methods.by_slots", _MILP, "export_slots"),
    "bilevel": Method("planning.methods.by_bilevel", _MILP),
}

# By kind, then by name. Without a name, the first that has the features is taken.
METHODS = {
    "control": {"collocation": Method("control.optimise_batch", _DYNAMIC, "export_batch")},
    "sequential": _SEQUENTIAL,
    "network": _NETWORK,
    "campaigns": _CAMPAIGNS,
    "planning": _PLANNING,
}
# By kind and feature: what to do about one that no method has.
_REMEDIES = {
    ("sequential", COUPLED_LOADS): "Move uses from the process to its stage, as a constant load, or give the resource "
    "one price and no limit.",
    (
        "sequential",
        resources.PROCESS_LOADS,
    ): "Only solve and compare can. For this, move uses from the process to its stage, as a constant load.",
    ("network", resources.PROCESS_LOADS): "Move uses from the process to its task, as a constant load or "
    "uses_per_size, or describe the plant as a sequential one.",
}


def find_method(name: str, problem: AnyProblem, options: Options) -> tuple[str, MethodFunction]:
    """The method of this name, provided that it can honour the whole problem."""
    name = _able(name, problem, {NAMED_SOLVER} if options.solver else set())
    search = partial(_in_working_units, _load(METHODS[problem.kind][name].function))
    if is_uncertain(problem):
        return name, partial(_load("robust.rounds.under_uncertainty"), search)
    if options.risk is not None:
        raise InputError('no parameter is uncertain. Add uncertain = { k = "10%" } to a process, or a fit.', "risk")
    return name, search


def _in_working_units(search: MethodFunction, request: Request, incumbent: Incumbent, run: Run) -> None:
    working = request.in_working_units()
    if working.scale:
        logger.info("The plant is solved in other units, by these powers of ten: %s", working.scale)
    incumbent.serve(working.problem, BackConversion(request.problem, working.scale))
    search(working, incumbent, run)


def find_exporter(name: str, problem: AnyProblem) -> tuple[str, Callable[[Request, Run], Export]]:
    refuse_uncertainty(problem, "a Pyomo model", "Remove them from the process for the nominal model, or use solve.")
    name = _able(name, problem, {PYOMO_MODEL})
    method = METHODS[problem.kind][name]
    return name, _load(f"{method.function.rpartition('.')[0]}.{method.exporter}")


def _able(name: str, problem: AnyProblem, needs: set[str]) -> str:
    """The method's name, if it has all that the problem and the options need. `auto` is the first that has."""
    try:
        name = choose(name, tuple(dict.fromkeys(each for methods in METHODS.values() for each in methods)))
    except InputError as error:
        raise error.under("method") from None
    needs = needs | problem.features()
    lacks = {each: needs - method.abilities(PYOMO_MODEL in needs) for each, method in METHODS[problem.kind].items()}
    able = [each for each, lacking in lacks.items() if not lacking]
    if not able:
        for (kind, feature), remedy in _REMEDIES.items():
            if kind == problem.kind and feature in needs:
                raise InputError(f"no method for a {kind} problem can handle {feature}. {remedy}", "method")
        lacking = " and ".join(sorted(needs))
        raise InputError(f"no method for a {problem.kind} problem can handle {lacking}. Do without one.", "method")
    if name == "auto":
        return able[0]
    if name not in lacks:
        raise InputError(f'"{name}" cannot handle a {problem.kind} problem. Use "{able[0]}".', "method")
    if lacks[name]:
        lacking = " or ".join(sorted(lacks[name]))
        other = next((each for each in able if each != "auto"), "auto")
        raise InputError(f'"{name}" cannot handle {lacking}. Use "{other}".', "method")
    return name


def _load(function: str) -> Any:
    module, _, name = function.rpartition(".")
    return getattr(import_module(f"dynsched.scheduling.{module}"), name)
