"""A time from 0 to 1 that a final time scales, turned back into the batch's own time."""

import re
from collections.abc import Mapping

from dynsched.problems.conversion.equation_models import EquationModel
from dynsched.problems.expressions import Call, Node, call

# A rate constant may be a factor of every rate too, and only the name tells the two apart.
_NAME_OF_A_TIME = re.compile(r"t_?(f|fin|final|end|max|batch|proc|tot|total)?_?|tau|.*(time|duration|horizon).*", re.I)


def scale_of(model: EquationModel, rates: Mapping[str, Node]) -> tuple[str, dict[str, Node]] | None:
    """The final time, if there is one, and the rates without it."""
    if model.times[-1] != 1 or all(rate == 0 for rate in rates.values()):
        return None
    for name in filter(_NAME_OF_A_TIME.fullmatch, (*model.scalars, *model.parameters)):
        divided = {state: without(name, rate, model.definitions) for state, rate in rates.items()}
        if None not in divided.values():
            return name, {state: rate for state, rate in divided.items() if rate is not None}
    return None


def without(factor: str, tree: Node, definitions: Mapping[str, Node]) -> Node | None:
    """The tree divided by one of its factors, or None if that is none."""

    def divided(node: Node) -> Node | None:
        match node:
            case str() if node in definitions:
                return None if divided(definitions[node]) is None else call("/", node, factor)
            case Call("*", (first, second)) if (rest := divided(second)) is not None:
                return call("*", first, rest)
            case Call("*" | "/" | "neg", (first, *others)) if (rest := divided(first)) is not None:
                return call(node.function, rest, *others)
            case Call("+" | "-" | "if", (*tests, first, second)):
                one, other = divided(first), divided(second)
                return None if one is None or other is None else call(node.function, *tests, one, other)
        return 1.0 if node == factor else 0.0 if node == 0 else None

    return divided(tree)
