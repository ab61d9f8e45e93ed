"""Schedule batch plants and optimise their reactors' operation in one problem."""

import logging
from importlib import import_module
from typing import TYPE_CHECKING

from dynsched._version import __version__ as __version__

# Python binds a subpackage's name when it is first imported. Doing that now leaves the name to the function.
from dynsched.examples import example, examples

if TYPE_CHECKING:
    from dynsched.estimation.estimating import fit
    from dynsched.estimation.fits import Fit, load_fit
    from dynsched.files import load
    from dynsched.problems.calendars import Unit
    from dynsched.problems.campaigns import CampaignPlant
    from dynsched.problems.changeovers import Changeover
    from dynsched.problems.control import ControlProblem
    from dynsched.problems.errors import InputError, InputWarning, RefutedBoundWarning
    from dynsched.problems.network import NetworkPlant
    from dynsched.problems.orders import Order
    from dynsched.problems.planning import PlanningPlant
    from dynsched.problems.processes import Event, LookupTable, Phase, Process
    from dynsched.problems.resources import Resource
    from dynsched.problems.schedules import Profile
    from dynsched.problems.sequential import Product, SequentialPlant, Tank
    from dynsched.problems.stages import Stage
    from dynsched.problems.variables import Algebraic, Control, Decision, State
    from dynsched.pyomo_export import from_pyomo, to_pyomo
    from dynsched.result import Result, load_result, verify
    from dynsched.simulation import simulate
    from dynsched.solving import solve
    from dynsched.studies.comparing import compare
    from dynsched.studies.curves import curve
    from dynsched.studies.fronts.study import pareto
    from dynsched.studies.sweeping import sweep

__all__ = [
    "Algebraic",
    "CampaignPlant",
    "Changeover",
    "Control",
    "ControlProblem",
    "Decision",
    "Event",
    "Fit",
    "InputError",
    "InputWarning",
    "LookupTable",
    "NetworkPlant",
    "Order",
    "Phase",
    "PlanningPlant",
    "Process",
    "Product",
    "Profile",
    "RefutedBoundWarning",
    "Resource",
    "Result",
    "SequentialPlant",
    "Stage",
    "State",
    "Tank",
    "Unit",
    "compare",
    "curve",
    "example",
    "examples",
    "fit",
    "from_pyomo",
    "load",
    "load_fit",
    "load_result",
    "pareto",
    "simulate",
    "solve",
    "sweep",
    "to_pyomo",
    "verify",
]

logging.getLogger(__name__).addHandler(logging.NullHandler())

# Every other name is imported when it is first used, so that the command line starts quickly.
_HOMES = {
    "estimation.estimating": ("fit",),
    "estimation.fits": ("Fit", "load_fit"),
    "files": ("load",),
    "problems.calendars": ("Unit",),
    "problems.campaigns": ("CampaignPlant",),
    "problems.changeovers": ("Changeover",),
    "problems.control": ("ControlProblem",),
    "problems.errors": ("InputError", "InputWarning", "RefutedBoundWarning"),
    "problems.network": ("NetworkPlant",),
    "problems.planning": ("PlanningPlant",),
    "problems.processes": ("Event", "LookupTable", "Phase", "Process"),
    "problems.resources": ("Resource",),
    "problems.schedules": ("Profile",),
    "problems.orders": ("Order",),
    "problems.sequential": ("Product", "SequentialPlant", "Tank"),
    "problems.stages": ("Stage",),
    "problems.variables": ("Algebraic", "Control", "Decision", "State"),
    "pyomo_export": ("from_pyomo", "to_pyomo"),
    "result": ("Result", "load_result", "verify"),
    "simulation": ("simulate",),
    "solving": ("solve",),
    "studies.comparing": ("compare",),
    "studies.curves": ("curve",),
    "studies.fronts.study": ("pareto",),
    "studies.sweeping": ("sweep",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"dynsched.{module}"), name)
        raise AttributeError(f"module 'dynsched' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
