"""A tree as text, with no more brackets than it needs. The parser reads that text as the same tree."""

from dynsched.problems.expressions import Call, Node
from dynsched.problems.lookups import Lookup

# How tightly each operator binds.
_BINDING = {
    "or": 1,
    "and": 2,
    "not": 3,
    **dict.fromkeys(("<", "<=", ">", ">=", "==", "!="), 4),
    **dict.fromkeys(("+", "-"), 5),
    **dict.fromkeys(("*", "/"), 6),
    "neg": 7,
    "^": 8,
}
_ATOM = 9


def spelled(node: Node) -> str:
    if isinstance(node, str):
        return node
    if not isinstance(node, Call):
        return repr(float(node)).removesuffix(".0")
    function = node.function
    if function not in _BINDING:
        name = function.name if isinstance(function, Lookup) else function
        return f"{name}({', '.join(map(spelled, node.arguments))})"
    binding = _binding(node)
    if function in ("neg", "not"):
        return ("-" if function == "neg" else "not ") + _operand(node.arguments[0], binding + 1)
    left, right = node.arguments
    if function == "^":
        return f"{_operand(left, _ATOM)}^{_operand(right, _ATOM)}"
    is_comparison = binding == _BINDING["<"]
    return f"{_operand(left, binding + is_comparison)} {function} {_operand(right, binding + 1)}"


def _binding(node: Node) -> int:
    if isinstance(node, Call):
        return _BINDING.get(str(node.function), _ATOM)
    return _BINDING["neg"] if spelled(node).startswith("-") else _ATOM


def _operand(node: Node, least_binding: int) -> str:
    return spelled(node) if _binding(node) >= least_binding else f"({spelled(node)})"
