"""From another tool's expression graph to the text of expressions."""

import math
import re
from collections import Counter
from collections.abc import Collection, Iterable
from contextlib import suppress
from typing import Any

from dynsched.problems.errors import InputError
from dynsched.problems.expressions import Call, Node
from dynsched.problems.parser import CLOCK_NAMES, NAME
from dynsched.problems.spelling import spelled

LONGEST_SHARED = 6  # operations. A longer term that is used twice becomes a definition
LONGEST = 200  # operations in one text, which keeps it within the parser's limits
DEEPEST = 25


class UsableNames:
    """The author's names, changed only where an expression could not use them."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = {*CLOCK_NAMES, "if", "else", "and", "or", "not", *taken}

    def new(self, wanted: str) -> str:
        stem = wanted if NAME.fullmatch(wanted) else re.sub(r"_*\W[\W_]*", "_", wanted).strip("_")
        if not NAME.fullmatch(stem):
            stem = f"v{stem}"
        while stem in self._taken:
            stem += "_"
        self._taken.add(stem)
        return stem

    def for_each(self, wanted: Iterable[str]) -> dict[str, str]:
        """Those that are usable as they stand come first, so that no changed name takes their place."""
        in_order = sorted(dict.fromkeys(wanted), key=lambda name: name in self._taken or not NAME.fullmatch(name))
        return {name: self.new(name) for name in in_order}


def number(value: Any, where: str) -> float:
    with suppress(TypeError, ValueError):
        if math.isfinite(value):
            return float(value)
    raise InputError(f"it holds {value!r:.60} in place of a number. Give a finite one.", where)


def check_numbers(trees: Collection[Node], where: str) -> None:
    for node in (*trees, *(argument for each in _uses(trees)[1] for argument in each.arguments)):
        if isinstance(node, float):
            number(node, where)


class Writer:
    """Terms that are the same object are written once, and so are long ones. They go into `definitions`."""

    def __init__(self, trees: Collection[Node], names: UsableNames) -> None:
        self.definitions: dict[str, str] = {}
        self._trees = trees  # so that no other object takes one of their identities
        self._written: dict[int, tuple[Node, int, int]] = {}  # each with its operations and its depth
        uses, in_order = _uses(trees)
        for node in in_order:
            parts = [self._written.get(id(each), (each, 0, 0)) for each in node.arguments]
            tree = Call(node.function, tuple(part for part, _, _ in parts))
            size = 1 + sum(size for _, size, _ in parts)
            depth = 1 + max(depth for _, _, depth in parts)
            self._written[id(node)] = tree, size, depth
            if size > LONGEST or depth > DEEPEST or (uses[id(node)] > 1 and size > LONGEST_SHARED):
                name = names.new(f"term{len(self.definitions) + 1}")
                self.definitions[name] = spelled(tree)
                self._written[id(node)] = name, 0, 0

    def __call__(self, tree: Node) -> str | float:
        """One of the trees."""
        written, _, _ = self._written.get(id(tree), (tree, 0, 0))
        return written if isinstance(written, float) else spelled(written)


def _uses(trees: Iterable[Node]) -> tuple[Counter[int], list[Call]]:
    """How often each call is used, and all of them after their arguments. A graph may be too deep for recursion."""
    uses: Counter[int] = Counter()
    in_order = []
    pending: list[tuple[Node, bool]] = [(tree, False) for tree in trees]
    while pending:
        node, is_done = pending.pop()
        if not isinstance(node, Call):
            continue
        if is_done:
            in_order.append(node)
            continue
        uses[id(node)] += 1
        if uses[id(node)] == 1:
            pending += [(node, True), *((each, False) for each in node.arguments)]
    return uses, in_order
