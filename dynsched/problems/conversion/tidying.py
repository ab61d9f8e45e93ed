"""A tree without the zeros, ones and double signs that a modelling tool or a rearrangement leaves in it."""

from dynsched.problems.expressions import Call, Node, call


def tidied(node: Node) -> Node:
    if not isinstance(node, Call):
        return node
    node = Call(node.function, tuple(map(tidied, node.arguments)))
    match node.function, node.arguments:
        case ("*", (0.0, _) | (_, 0.0)) | ("/", (0.0, _)):
            return 0.0
        case ("+", (0.0, term) | (term, 0.0)) | ("-", (term, 0.0)):
            return term
        case ("*", (1.0, term) | (term, 1.0)) | ("/" | "^", (term, 1.0)):
            return term
        case ("neg", (term,)) | ("-", (0.0, term)) | ("*", (-1.0, term)) | ("*" | "/", (term, -1.0)):
            return call("neg", term) if (size := _unsigned(term)) is None else size
        case "+" | "-", (first, second) if (size := _unsigned(second)) is not None:
            return call("-" if node.function == "+" else "+", first, size)
    return node


def _unsigned(node: Node) -> Node | None:
    """The opposite of a term that starts with a minus sign."""
    match node:
        case float() if node <= 0:
            return abs(node)
        case Call("neg", (term,)):
            return term
        case Call("*" | "/", (first, second)) if (size := _unsigned(first)) is not None:
            return call(node.function, size, second)
    return None
