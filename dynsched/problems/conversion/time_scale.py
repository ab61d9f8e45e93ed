"""A time from 0 to 1 that a final time scales, turned back into the batch's own time."""

import re
from collections.abc import Collection, Mapping

from dynsched.problems.conversion.equation_models import EquationModel, ModelRelation, sides_of
from dynsched.problems.expressions import Call, Node, call

# A rate constant may be a factor of every rate too, and only the name tells the two apart.
_NAME_OF_A_TIME = re.compile(r"t_?(f|fin|final|end|max|batch|proc|tot|total)?_?|tau|.*(time|duration|horizon).*", re.I)


def scale_of(model: EquationModel, rates: Collection[Node], equations: Collection[ModelRelation]) -> str | None:
    """The final time, if there is one. A rate that is a state, or that `equations` give, shows no factor itself."""
    if model.times[-1] != 1:
        return None
    written = [rate for rate in rates if rate != 0 and (rate in model.definitions or rate not in model.over_time)]
    sides = [side for side in sides_of(equations) if side != 0]
    for name in filter(_NAME_OF_A_TIME.fullmatch, (*model.scalars, *model.parameters)):
        has_it = [_without(name, tree, model.definitions) is not None for tree in written or sides]
        if all(has_it) if written else any(has_it):
            return name
    return None


def divided_by(factor: str, tree: Node, definitions: Mapping[str, Node]) -> Node:
    rest = _without(factor, tree, definitions)
    return call("/", tree, factor) if rest is None else rest


def _without(factor: str, tree: Node, definitions: Mapping[str, Node]) -> Node | None:
    """The tree divided by one of its factors, or None if it has no such factor."""

    def divided(node: Node) -> Node | None:
        match node:
            case str() if node in definitions:
                return None if divided(definitions[node]) is None else call("/", node, factor)
            case Call("*", (first, second)) if (rest := divided(second)) is not None:
                return call("*", first, rest)
            case Call("*" | "/" | "neg", (first, *others)) if (rest := divided(first)) is not None:
                return call(node.function, rest, *others)
            case Call("^", (base, float(power))) if base == factor and power >= 1:
                return call("^", factor, power - 1)
            case Call("+" | "-" | "if", (*tests, first, second)):
                one, other = divided(first), divided(second)
                return None if one is None or other is None else call(node.function, *tests, one, other)
        return 1.0 if node == factor else 0.0 if node == 0 else None

    return divided(tree)
