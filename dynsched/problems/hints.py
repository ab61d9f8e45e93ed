"""How to write what people bring from NumPy, CasADi, Pyomo, MATLAB and spreadsheets."""

from collections.abc import Collection

from dynsched.problems.errors import suggest
from dynsched.problems.expressions import FUNCTIONS, Call, Node, names_in

NEWER_FUNCTIONS = ("if", "sign", "sum", "integral", "peak", "initial")  # a table of the same name comes first
NO_DELAYS = "Delays are not supported. A chain of first-order lags, as further states, comes near one."

_SWITCH = "Write a switch as if(V < 5, F, 0), or as F if V < 5 else 0."
_TABLE = "Declare a table, as in tables.k = { x = [0, 1], y = [2, 3] }, and write k(t)."
_REMEDIES = {
    **dict.fromkeys(("if_else", "ifelse", "iif", "if2", "if3", "where", "expr_if", "piecewise", "select"), _SWITCH),
    **dict.fromkeys(("heaviside", "step"), "Write a step as if(t >= 2, 1, 0)."),
    **dict.fromkeys(("interp", "interp1", "interp1d", "interpolate", "interpolant", "lookup", "vlookup"), _TABLE),
    **dict.fromkeys(("pw_lin", "pw_const", "pwl", "spline", "cspline"), _TABLE),
    **dict.fromkeys(("quad", "trapz", "trapezoid", "integrate"), "Write integral(u^2) for an integral over the batch."),
    **dict.fromkeys(
        ("der", "diff", "dt"), "A state's derivative is its rate. Put the rate in a definition, and use that."
    ),
    **dict.fromkeys(("clip", "clamp"), "Write min(max(x, low), high)."),
    **dict.fromkeys(
        ("floor", "ceil", "round", "mod", "fmod"), 'For steps, use a table with interpolation = "constant".'
    ),
    "delay": NO_DELAYS,
    "final": "An objective, a cost and a final condition are taken at the final time. Write the name alone.",
}
_SPELLINGS = {
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **dict.fromkeys(("fabs", "absolute"), "abs"),
    **dict.fromkeys(("fmin", "minimum"), "min"),
    **dict.fromkeys(("fmax", "maximum"), "max"),
    "power": "pow",
    "sgn": "sign",
}
_KNOWN = (*FUNCTIONS, *NEWER_FUNCTIONS)


def for_unknown_function(name: str, tables: Collection[str] = ()) -> str:
    if name.lower() in _REMEDIES:
        remedy = _REMEDIES[name.lower()]
    elif name.lower() in _SPELLINGS:
        remedy = f'Write "{_SPELLINGS[name.lower()]}".'
    else:
        remedy = f'{suggest(name, [*tables, *_KNOWN])} To multiply, write "*".'
    return f'no function is named "{name}". {remedy}'


def for_several_arguments(name: str) -> str:
    """The name may be a table's, which the parser cannot know."""
    if name.lower() in (*_REMEDIES, *_SPELLINGS):
        return for_unknown_function(name)
    return f"{for_unknown_function(name)} A table takes one argument."


def for_dotted_name(owner: str, name: str) -> str:
    """As in `np.exp` or `m.k`."""
    if name.lower() in _REMEDIES:
        remedy = _REMEDIES[name.lower()]
    elif name == "e":
        remedy = "Write exp(1)."
    elif name == "duration":
        remedy = "For a phase's length, integrate a parameter that is 1 in that phase and 0 in the others."
    elif owner.lower() in ("prev", "previous", "last", "upstream"):
        remedy = f"For the process before this one, write previous.{name}."
    else:
        remedy = f'Write "{_SPELLINGS.get(name, name)}" alone.'
    return f'"{owner}.{name}" has a prefix, and expressions have none. {remedy}'


def for_called_variable(name: str, argument: Node) -> str:
    """As in `y(0)`, `x(1.3)` and `u(t - 60)`."""
    if argument == 0:
        remedy = f"For its value at the start, write initial({name})."
    elif isinstance(argument, float):
        phase = f'{{ name = "first", duration = {argument:g}, final = ["{name} == ..."] }}'
        remedy = f"For a condition at that time, end a phase there: {phase}. For the final value, write {name} alone."
    elif argument in ("t", "duration", "tf"):
        remedy = f"Write {name} alone: that is its present value, and in an objective its final one."
    elif isinstance(argument, Call) and argument.function in ("+", "-") and "t" in names_in(argument):
        remedy = NO_DELAYS
    else:
        remedy = f'To multiply, write "{name} * (...)".'
    return f'"{name}" is a variable, and takes no argument. {remedy}'
