"""A CasADi function written out in scalar operations."""

from collections.abc import Callable
from typing import Any

import casadi as ca

from dynsched.problems.errors import InputError

# CasADi cannot write these out of an MX graph, though SX has them.
_IN_SX: dict[int, Callable[..., Any]] = {
    ca.OP_INVERSE: lambda node, matrix: ca.inv(matrix),
    ca.OP_LOGSUMEXP: lambda node, vector: ca.logsumexp(vector),
    ca.OP_SOLVE: lambda node, side, matrix: ca.solve(matrix.T if node.info()["tr"] else matrix, side),
}


def expanded(function: Any, place: str) -> Any:
    """An SX function of the same one argument. A function that hides its inside stays a call."""
    if function.is_a("SXFunction"):
        return function
    symbols = ca.SX.sym("x", function.sparsity_in(0))
    return ca.Function("equations", [symbols], _called(function, [symbols], place))


def _called(function: Any, arguments: list[Any], place: str) -> list[Any]:
    try:
        return list(function.call(arguments, function.is_a("MXFunction") or function.is_a("SXFunction"), False))
    except RuntimeError:
        if not function.is_a("MXFunction"):
            text = f'it calls "{function.name()}", which CasADi cannot write out. State its equations in the model.'
            raise InputError(text, place) from None
    return _step_by_step(function, arguments, place)


def _step_by_step(function: Any, arguments: list[Any], place: str) -> list[Any]:
    arguments = [ca.project(each, function.sparsity_in(number)) for number, each in enumerate(arguments)]
    outputs = [ca.SX(function.sparsity_out(number)) for number in range(function.n_out())]
    work: dict[int, Any] = {}
    for step in range(function.n_instructions()):
        node, operation = function.instruction_MX(step), function.instruction_id(step)
        sources, targets = function.instruction_input(step), function.instruction_output(step)
        if operation == ca.OP_INPUT:
            start = node.info()["offset"]
            work[targets[0]] = ca.SX(node.sparsity(), arguments[node.info()["ind"]].nz[start : start + node.nnz()])
        elif operation == ca.OP_OUTPUT:
            start, value = node.info()["offset"], work[sources[0]]
            outputs[node.info()["ind"]].nz[start : start + value.nnz()] = value.nz[:]
        else:
            operands = [work[each] if each >= 0 else ca.SX(*node.dep(n).shape) for n, each in enumerate(sources)]
            work.update(zip(targets, _applied(node, operands, place), strict=True))
    return outputs


def _applied(node: Any, operands: list[Any], place: str) -> list[Any]:
    if node.op() == ca.OP_CALL:
        return _called(node.which_function(), operands, place)
    if node.op() in _IN_SX:
        return [ca.project(_IN_SX[node.op()](node, *operands), node.sparsity())]
    symbols = [ca.MX.sym("x", each.sparsity()) for each in operands]
    try:
        return list(ca.Function("step", symbols, node.eval_mx(symbols)).call(operands, True, False))
    except RuntimeError:
        raise InputError(f"CasADi cannot write out {node!s:.80}. Write the model in SX.", place) from None
