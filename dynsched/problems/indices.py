"""Indexed names, such as `x[3]`, and the keys that declare a whole range of them."""

from collections.abc import Iterator, Mapping

from dynsched.problems.errors import InputError
from dynsched.problems.expressions import Call, Node, calls_in, evaluate, names_in
from dynsched.problems.parser import INDEXED, NAME, PREVIOUS, RANGE, parse
from dynsched.problems.scalars import SCALAR

INDEX = "i"
MAX_RANGE = 1000


def stem_of(key: str) -> str:
    """The name without its indices."""
    if NAME.fullmatch(key):
        return key
    tree = parse(key) if "[" in key else None
    if not is_indexed(tree) or key.startswith(PREVIOUS):
        raise InputError('expressions cannot use this name. Use letters, digits and _, and for a range "x[1..20]".')
    return key.partition("[")[0].strip()


def is_indexed(node: Node | None) -> bool:
    return isinstance(node, Call) and isinstance(node.function, str) and node.function.endswith(INDEXED)


def is_range(node: Node) -> bool:
    return isinstance(node, Call) and node.function == RANGE


def entries_of(key: str, numbers: Mapping[str, float]) -> Iterator[tuple[str, int | None]]:
    """The names that a key declares, each with its value of `i`. `numbers` are the parameters."""
    tree = key if NAME.fullmatch(key) else parse(key)
    if not isinstance(tree, Call):
        yield key, None
        return
    ranges = [each for each in tree.arguments if is_range(each)]
    if len(ranges) > 1:
        raise InputError("a key has one range, over which i runs. Write one key for each value of the other index.")
    if ranges:
        for position, index in enumerate(range_of(ranges[0], numbers)):
            yield name_of(tree, numbers, position), index
    else:
        last = _index(tree.arguments[-1], numbers, None)
        yield name_of(tree, numbers), last if isinstance(last, int) else None


def range_of(node: Node, numbers: Mapping[str, float]) -> range:
    assert isinstance(node, Call)
    first, last = (_whole_number(each, numbers) for each in node.arguments)
    if last - first >= MAX_RANGE:
        raise InputError(f"the range {first}..{last} has over {MAX_RANGE} entries. Use fewer.")
    if last < first - 1:  # one that is just empty may well follow from a parameter
        raise InputError(f"the range {first}..{last} runs backwards. Write {last}..{first}.")
    return range(first, last + 1)


def name_of(indexed: Call, numbers: Mapping[str, float], position: int | None = None) -> str:
    """A range among the indices stands for its entry at `position`."""
    indices = ",".join(str(_index(each, numbers, position)) for each in indexed.arguments)
    return f"{str(indexed.function).removesuffix(INDEXED)}[{indices}]"


def _index(node: Node, numbers: Mapping[str, float], position: int | None) -> int | str:
    """A name that is no number is a label, as in `C[water]`."""
    if isinstance(node, str) and node not in numbers and node != INDEX:
        return node
    if not is_range(node):
        return _whole_number(node, numbers)
    if position is None:
        raise InputError("a range stands for several values. Add them up with sum(...), or name one entry.")
    return range_of(node, numbers)[position]


def _whole_number(node: Node, numbers: Mapping[str, float]) -> int:
    if unknown := sorted(name for name in names_in(node) if name not in numbers):
        if unknown[0] == INDEX:
            raise InputError('"i" has no value here. It runs over the range of a key such as "x[1..20]".')
        raise InputError(f'an index uses "{unknown[0]}", which is no parameter. Use numbers, parameters and i.')
    if any(each.function not in SCALAR for each in calls_in(node)):
        raise InputError("an index has a switch, a table or another index in it. Use numbers, parameters and i.")
    try:
        value = evaluate(node, numbers, SCALAR)
        if value == int(value) and abs(value) < 1e9:
            return int(value)
    except (ArithmeticError, ValueError):
        raise InputError("an index has no finite value. Correct it.") from None
    raise InputError(f"the index {value:g} is not a whole number of ordinary size. Correct it.")
