"""Expressions as one flat list of floating-point operations, which Python runs far faster than their trees."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from dynsched.problems.arrays import Array
from dynsched.problems.expressions import WHEN, Call, Node
from dynsched.problems.scalars import SCALAR
from dynsched.verification.arithmetic import VECTOR


def _of_first(function: Callable[[Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda first, _: function(first)


class Tape:
    """Gives `outputs` from the values of `inputs`. Repeated terms are computed once, and constant terms beforehand."""

    _functions = SCALAR

    def __init__(
        self,
        inputs: Sequence[str],
        outputs: Sequence[Node],
        definitions: Mapping[str, Node],
        constants: Mapping[str, float],
    ) -> None:
        """`definitions` are in the order of their use."""
        self._constants = constants
        self._slots: dict[object, int] = {name: slot for slot, name in enumerate(inputs)}
        self._values: list[Any] = [math.nan] * len(inputs)  # NaN where it is not constant
        self._operations: list[tuple[int, Callable[[Any, Any], Any], int, int]] = []
        self._kinds: dict[int, object] = {}  # the function of each operation's slot
        for name, tree in definitions.items():
            self._slots[name] = self._record(tree)
        self._outputs = [self._record(tree) for tree in outputs]
        self._drop_unused()
        self._values = self._values[len(inputs) :]

    def _drop_unused(self) -> None:
        """A branch that is not taken need not have a value."""
        used, kept = set(self._outputs), []
        for operation in reversed(self._operations):
            slot, _, first, second = operation
            if slot in used:
                used |= {first, second}
                kept.append(operation)
        self._operations = kept[::-1]
        self._values = [value if slot in used else 0.0 for slot, value in enumerate(self._values)]

    def __call__(self, inputs: list[float]) -> list[float] | None:
        """None if any term is undefined or not finite."""
        values = inputs + self._values
        try:
            for slot, function, first, second in self._operations:
                values[slot] = function(values[first], values[second])
        except (ArithmeticError, ValueError):
            return None
        if math.isfinite(sum(values)):
            return [values[slot] for slot in self._outputs]
        return None

    def _record(self, node: Node) -> int:
        if isinstance(node, str) and node in self._slots:
            return self._slots[node]
        if not isinstance(node, Call):
            return self._constant(self._constants.get(node, math.nan) if isinstance(node, str) else node)
        slots = [self._record(each) for each in node.arguments]
        if node.function == WHEN and self._values[slots[0]] in (0, 1):
            return slots[1] if self._values[slots[0]] else self._constant(0.0)
        key = (node.function, *slots)
        function = self._functions[node.function]
        if all(math.isfinite(self._values[slot]) for slot in slots):
            try:
                return self._constant(function(*(self._values[slot] for slot in slots)))
            except (ArithmeticError, ValueError):
                return self._constant(math.nan)
        if key not in self._slots:
            self._slots[key] = len(self._values)
            self._kinds[len(self._values)] = node.function
            self._values.append(math.nan)
            if node.function == "neg":
                function = self._functions["*"]
                slots = [*slots, self._constant(-1.0)]
            elif len(slots) == 1:
                function = _of_first(function)
            self._operations.append((self._slots[key], function, slots[0], slots[-1]))
        return self._slots[key]

    def _constant(self, value: float) -> int:
        self._values.append(value)
        return len(self._values) - 1


class VectorTape(Tape):
    """The same at many instants at once."""

    _functions = VECTOR

    def rows(self, inputs: Any) -> Array:
        """A row for each output, from a row for each input, or a number for any but the first. NaN is undefined."""
        values = [*inputs, *self._values]
        for slot, function, first, second in self._operations:
            values[slot] = function(values[first], values[second])
        outputs = np.empty((len(self._outputs), len(inputs[0])))
        for row, slot in enumerate(self._outputs):
            outputs[row] = values[slot]
        return outputs


class CompactTape(VectorTape):
    """A result takes the slot of one that is no longer needed. Long arrays then stay in the processor's cache."""

    def _drop_unused(self) -> None:
        super()._drop_unused()
        last_uses = {slot: number for number, (_, _, *slots) in enumerate(self._operations) for slot in slots}
        last_uses |= dict.fromkeys(self._outputs, len(self._operations))
        moved: dict[int, int] = {}
        free: list[int] = []
        for number, (slot, function, first, second) in enumerate(self._operations):
            free += [moved[each] for each in {first, second} if each in moved and last_uses[each] == number]
            moved[slot] = free.pop() if free else slot
            self._operations[number] = moved[slot], function, moved.get(first, first), moved.get(second, second)
        self._outputs = [moved.get(slot, slot) for slot in self._outputs]


class LayeredTape(VectorTape):
    """Operations of one kind that do not wait for each other are one array operation.

    That suits a model with many like equations, such as a column's trays.
    """

    def __init__(
        self,
        inputs: Sequence[str],
        outputs: Sequence[Node],
        definitions: Mapping[str, Node],
        constants: Mapping[str, float],
    ) -> None:
        super().__init__(inputs, outputs, definitions, constants)
        depths: dict[int, int] = defaultdict(int)
        alike: dict[tuple[int, object], list[tuple[int, int, int]]] = defaultdict(list)
        functions = {}
        for slot, function, first, second in self._operations:
            depths[slot] = 1 + max(depths[first], depths[second])
            alike[depths[slot], self._kinds[slot]].append((slot, first, second))
            functions[self._kinds[slot]] = function
        layers = sorted(alike.items(), key=lambda each: each[0][0])
        self._layers = [(functions[kind], np.transpose(slots)) for (_, kind), slots in layers]
        self._column = np.append(np.zeros(len(inputs)), self._values)[:, None]

    @property
    def width(self) -> float:
        """The operations in an average layer."""
        return len(self._operations) / max(len(self._layers), 1)

    def rows(self, inputs: Array) -> Array:
        """All are NaN if any term is undefined or not finite."""
        values = np.repeat(self._column, inputs.shape[1], axis=1)
        values[: len(inputs)] = inputs
        for function, (slots, firsts, seconds) in self._layers:
            values[slots] = function(values[firsts], values[seconds])
        outputs: Array = values[self._outputs]
        return outputs if np.isfinite(values.sum()) else np.full_like(outputs, np.nan)
