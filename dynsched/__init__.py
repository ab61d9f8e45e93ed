"""Schedule batch plants and optimise their reactors' operation in one problem."""

from dynsched.examples import example
from dynsched.files import load
from dynsched.problems.changeovers import Changeover
from dynsched.problems.errors import InputError, InputWarning
from dynsched.problems.network import NetworkPlant
from dynsched.problems.processes import Algebraic, Control, ControlProblem, Decision, Process, State
from dynsched.problems.schedules import Profile
from dynsched.problems.sequential import Order, Product, SequentialPlant, Tank, Unit
from dynsched.problems.stages import Stage
from dynsched.pyomo_export import from_pyomo, to_pyomo
from dynsched.result import Result, load_result, verify
from dynsched.simulation import simulate
from dynsched.solving import solve
from dynsched.studies.comparing import compare
from dynsched.studies.curves import curve

__all__ = [
    "Algebraic",
    "Changeover",
    "Control",
    "ControlProblem",
    "Decision",
    "InputError",
    "InputWarning",
    "NetworkPlant",
    "Order",
    "Process",
    "Product",
    "Profile",
    "Result",
    "SequentialPlant",
    "Stage",
    "State",
    "Tank",
    "Unit",
    "compare",
    "curve",
    "example",
    "from_pyomo",
    "load",
    "load_result",
    "simulate",
    "solve",
    "to_pyomo",
    "verify",
]
