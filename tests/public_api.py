"""The public functions, classes and members, for the tests that go through all of them."""

import inspect

import dynsched as ds
from dynsched.simulation import Simulation
from dynsched.studies.comparing import Comparison
from dynsched.studies.curves import Curves
from dynsched.studies.fronts.front import Front
from dynsched.studies.sweeping import Sweep

# Of what functions return and of a problem, the members that the manual describes.
MEMBERS = {
    ds.SequentialPlant: "replace to_dict",
    ds.Process: "from_casadi",
    ds.ControlProblem: "from_pyomo",
    ds.Result: "save to_dict to_frame export report plot_gantt plot_profiles plot_stock plot_loads",
    ds.Fit: "save to_dict to_frame verify plot report",
    Simulation: "objective final violations margins to_frame plot",
    Curves: "failures to_frame approximations plot",
    Comparison: "results errors to_frame plot save",
    Sweep: "cases results errors finished to_frame plot save",
    Front: "points complete note finished utopia nadir compromise hypervolume to_frame plot save",
}
NAMES = {name: getattr(ds, name) for name in ds.__all__}
for owner, members in MEMBERS.items():
    NAMES |= {f"{owner.__name__}.{member}": getattr(owner, member, None) for member in members.split()}
FUNCTIONS = {name: thing for name, thing in NAMES.items() if inspect.isroutine(thing)}
