"""A CasADi function's instructions as expression trees."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca

from dynsched.problems.conversion.writing import number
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


def _angle(y: Node, x: Node) -> Node:
    half_turn = call("if", call(">=", y, 0.0), math.pi, -math.pi)
    return call("+", call("atan", call("/", y, x)), call("if", call("<", x, 0.0), half_turn, 0.0))


def _plain(function: str) -> Callable[..., Node]:
    return lambda *arguments: call(function, *arguments)


_OPERATIONS: dict[str, Callable[..., Node]] = {
    **{name.upper(): _plain(name) for name in (*FUNCTIONS, "neg", "sign")},
    **{name: _plain(sign) for name, sign in (("SUB", "-"), ("MUL", "*"), ("DIV", "/"), ("LT", "<"), ("LE", "<="))},
    **{name: _plain(sign) for name, sign in (("POW", "^"), ("CONSTPOW", "^"), ("EQ", "=="), ("NE", "!="))},
    **{name: _plain(name[1:].lower()) for name in ("FABS", "FMIN", "FMAX")},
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
    "Write it with CasADi's own operations. In place of an interpolant, put a symbol into p, and give it a table: "
    'definitions={"k": "rate(T)"}, tables={"rate": {"x": ..., "y": ...}}.'
)


def trees_of(inputs: Any, names: Sequence[str], outputs: Any, place: str) -> list[Node]:
    """A tree for each of the outputs, in which the column of symbols `inputs` has these names."""
    function = _expanded(inputs, outputs, place)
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
            work[targets[0]] = number(function.instruction_constant(step), place)
        elif operation in _OPERATIONS:
            work[targets[0]] = _OPERATIONS[operation](*(work[each] for each in sources))
        elif operation == "CALL":
            called = function.instructions_sx()[step].which_function().name()
            raise InputError(f'it calls the function "{called}", whose inside is hidden. {_FOR_A_FUNCTION}', place)
        else:
            raise InputError(f'it uses "{operation.lower()}", which expressions do not have. Do without it.', place)
    return trees


def _expanded(inputs: Any, outputs: Any, place: str) -> Any:
    function = ca.Function("equations", [inputs], [ca.densify(ca.vec(outputs))], {"allow_free": True})
    if function.has_free():
        free = function.get_free()[0]
        raise InputError(f'it uses the symbol "{free}", which is in none of x, z, u, p and t. Add it to one.', place)
    try:
        return function.expand() if function.is_a("MXFunction") else function
    except RuntimeError:
        called = ", ".join(f'"{each.name()}"' for each in function.find_functions()) or "an operation"
        raise InputError(f"it uses {called}, which CasADi cannot write out. {_FOR_A_FUNCTION}", place) from None
