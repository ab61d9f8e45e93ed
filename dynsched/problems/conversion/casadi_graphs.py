"""A CasADi function's instructions as expression trees."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca

from dynsched.problems.conversion.casadi_expansion import expanded
from dynsched.problems.conversion.casadi_interpolants import Interpolants
from dynsched.problems.conversion.writing import check_numbers
from dynsched.problems.errors import InputError
from dynsched.problems.expressions import FUNCTIONS, Call, Node, call
from dynsched.problems.parser import is_test


def _test(node: Node) -> Node:
    """CasADi takes any number other than 0 as true."""
    return node if is_test(node) else call(">", call("abs", node), 0.0)


def _sum(first: Node, second: Node) -> Node:
    """CasADi writes `if_else` as two terms, of which one is zero."""
    match first, second:
        case Call("if", (test, if_true, 0.0)), Call("if", (Call("not", (other,)), if_false, 0.0)) if other is test:
            return call("if", test, if_true, if_false)
    return call("+", first, second)


def _equal(first: Node, second: Node) -> Node:
    """CasADi also negates a test by comparing it with 0."""
    for one, other in ((first, second), (second, first)):
        if is_test(one) and other in (0.0, 1.0):
            return one if other else call("not", one)
    return call("==", first, second)


def _extreme(function: str, without_effect: float) -> Callable[..., Node]:
    """A limit that is switched off is often infinite."""
    return lambda x, y: x if y == without_effect else y if x == without_effect else call(function, x, y)


def _angle(y: Node, x: Node) -> Node:
    """Each branch has a value where x or y is zero."""
    radius = call("sqrt", call("+", call("^", x, 2.0), call("^", y, 2.0)))
    half_turn = call("if", call(">=", y, 0.0), math.pi, -math.pi)
    right, left = (call("*", 2.0, call("atan", call("/", y, call(sign, radius, x)))) for sign in "+-")
    return call("if", call("<", x, 0.0), call("-", half_turn, left), right)


def _plain(function: str) -> Callable[..., Node]:
    return lambda *arguments: call(function, *arguments)


_OPERATIONS: dict[str, Callable[..., Node]] = {
    **{name.upper(): _plain(name) for name in (*FUNCTIONS, "neg", "sign")},
    **{name: _plain(sign) for name, sign in (("SUB", "-"), ("MUL", "*"), ("DIV", "/"), ("LT", "<"), ("LE", "<="))},
    **{name: _plain(sign) for name, sign in (("POW", "^"), ("CONSTPOW", "^"))},
    "FABS": _plain("abs"),
    "FMIN": _extreme("min", math.inf),
    "FMAX": _extreme("max", -math.inf),
    "EQ": _equal,
    "NE": lambda x, y: call("not", _equal(x, y)),
    "ADD": _sum,
    "ASSIGN": lambda x: x,
    "SQ": lambda x: call("^", x, 2.0),
    "TWICE": lambda x: call("*", 2.0, x),
    "INV": lambda x: call("/", 1.0, x),
    "LOG1P": lambda x: call("log", call("+", 1.0, x)),
    "EXPM1": lambda x: call("-", call("exp", x), 1.0),
    "HYPOT": lambda x, y: call("sqrt", call("+", call("^", x, 2.0), call("^", y, 2.0))),
    "COPYSIGN": lambda x, y: call("*", call("abs", x), call("if", call("<", y, 0.0), -1.0, 1.0)),
    "ATAN2": _angle,
    "NOT": lambda x: call("not", _test(x)),
    "AND": lambda x, y: call("and", _test(x), _test(y)),
    "OR": lambda x, y: call("or", _test(x), _test(y)),
    "IF_ELSE_ZERO": lambda test, value: call("if", _test(test), value, 0.0),
}
_CODES = {getattr(ca, name): name.removeprefix("OP_") for name in dir(ca) if name.startswith("OP_")}
_FOR_A_FUNCTION = (
    "Write it with CasADi's own operations, or as a small linear or cubic interpolant of numbers. The equations of a "
    "root finder belong in alg."
)


def trees_of(inputs: Any, names: Sequence[str], outputs: Any, interpolants: Interpolants, place: str) -> list[Node]:
    """A tree for each of the outputs, in which the column of symbols `inputs` has these names."""
    function = ca.Function("equations", [inputs], [ca.densify(outputs)], {"allow_free": True})
    if function.has_free():
        free = function.get_free()[0]
        raise InputError(f'it uses the symbol "{free}", which is in none of x, z, u, p and t. Add it to one.', place)
    function = expanded(function, place)
    nodes = function.instructions_sx()
    trees: list[Node] = [0.0] * outputs.numel()
    work: dict[int, Node] = {}
    for step in range(function.n_instructions()):
        operation = _CODES[function.instruction_id(step)]
        sources, targets = function.instruction_input(step), function.instruction_output(step)
        if operation == "OUTPUT":
            tree = work[sources[0]]
            trees[targets[1]] = call("if", tree, 1.0, 0.0) if is_test(tree) else tree
        elif operation == "INPUT":
            work[targets[0]] = names[sources[1]]
        elif operation == "CONST":
            work[targets[0]] = function.instruction_constant(step)
        elif operation in _OPERATIONS:
            work[targets[0]] = _OPERATIONS[operation](*(work[each] for each in sources))
        elif operation == "CALL":
            called = nodes[step].which_function()
            if (results := interpolants.trees(called, [work[each] for each in sources])) is None:
                raise InputError(f'it calls "{called.name()}", whose inside is hidden. {_FOR_A_FUNCTION}', place)
            work.update(zip(targets, results, strict=True))
        else:
            raise InputError(f'it uses "{operation.lower()}", which expressions do not have. Do without it.', place)
    check_numbers(trees, place)
    return trees
