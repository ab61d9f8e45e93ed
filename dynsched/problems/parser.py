"""The grammar of expressions and conditions. `resolving.py` gives the names in their trees a meaning."""

import math
import re
from functools import lru_cache
from itertools import pairwise
from typing import Literal, NoReturn

from dynsched.problems import hints
from dynsched.problems.display import counted
from dynsched.problems.errors import InputError
from dynsched.problems.expressions import FUNCTIONS, OPERATORS, Call, Condition, Node

MAX_LENGTH = 20_000
MAX_BRACKETS = 60
MAX_DEPTH = 250

NAME = re.compile(r"[^\W\d]\w*")
CLOCK_NAMES = ("t", "duration")
PREVIOUS = "previous."  # before a name of the process before this one
# The functions of calls that only a process can resolve.
INDEXED = "[]"  # after a name. The arguments are its indices
APPLIED = "()"  # after the name of a table, or of a function whose name a table may take
RANGE = ".."
TESTS = ("<=", ">=", "==", "!=", "<", ">", "and", "or", "not")

_ALIASES = {"ln": "log", "pow": "^"}
_NUMBER = r"(?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_TOKEN = re.compile(rf"\.\.|{_NUMBER}|{NAME.pattern}|\*\*|[<>=!]=|\S")
_COMPARISONS = ("<=", ">=", "==", "<", ">")
_FOREIGN_SIGNS = {
    "=": '"=" is not arithmetic. In a condition or an equation, write "==".',
    "&": 'tests are not joined with "&". Write "and".',
    "|": '"|" is not arithmetic. Join tests with "or", and write abs(x) for a magnitude.',
    "!": '"!" is not arithmetic. Write "not" before a test.',
    "?": '"?" is not arithmetic. Write a switch as if(V < 5, F, 0).',
}


@lru_cache(maxsize=4096)
def parse(source: str | float) -> Node:
    """The tree of an expression."""
    if not isinstance(source, str):
        return float(source)
    parser = _Parser(source)
    node = parser.expression()
    parser.finish()
    return node


@lru_cache(maxsize=4096)
def parse_conditions(source: str) -> tuple[Condition, ...]:
    """The conditions of a comparison; a chain such as `295 <= T <= 370` has two."""
    parser = _Parser(source)
    sides, senses = [parser.sum()], []
    while parser.peek() in _COMPARISONS:
        senses.append(parser.take())
        sides.append(parser.sum())
    if parser.peek() == "and":
        parser.fail('a condition is one comparison. List the two sides of "and" as two conditions.')
    if parser.peek() in ("or", "if"):
        parser.fail('a condition is one comparison. Put the switch within a side: "T <= if(t < 2, 350, 370)".')
    parser.finish()
    if not senses:
        raise InputError(f'"{source}" compares nothing. Write a condition with <=, >= or ==, such as "T <= 370".')
    return tuple(
        Condition(source, right, "<=", left) if ">" in sense else Condition(source, left, _sense(sense), right)
        for sense, (left, right) in zip(senses, pairwise(sides), strict=True)
    )


def _sense(comparison: str) -> Literal["<=", "=="]:
    return "==" if comparison == "==" else "<="


def is_test(node: Node) -> bool:
    return isinstance(node, Call) and node.function in TESTS


class _Parser:
    """Recursive descent. Python's own parser binds `^` too loosely and reserves names such as `lambda`.

    No word is reserved here: `if`, `and`, `or` and `not` are names wherever they cannot be keywords.
    """

    def __init__(self, source: str) -> None:
        if len(source) > MAX_LENGTH:
            raise InputError(f"the expression has over {MAX_LENGTH} characters. Split it into definitions.")
        self.source = source
        self.tokens = [(match.group(), match.start()) for match in _TOKEN.finditer(source)] + [("", len(source))]
        self.at = 0
        self.nesting = 0

    def peek(self, ahead: int = 0) -> str:
        return self.tokens[min(self.at + ahead, len(self.tokens) - 1)][0]

    def take(self) -> str:
        self.at += 1
        return self.tokens[self.at - 1][0]

    def takes(self, token: str) -> bool:
        if self.peek() != token:
            return False
        self.at += 1
        return True

    def expect(self, token: str) -> None:
        if not self.takes(token):
            self.unexpected(f'an operator or "{token}"')

    def fail(self, cause: str, at: int | None = None) -> NoReturn:
        column = self.tokens[self.at if at is None else at][1]
        if len(self.source) <= 80:
            shown = self.source
        else:
            shown = f"...{self.source[max(column - 30, 0) : column + 30]}..."
        raise InputError(f'in "{shown}", at character {column + 1}: {cause}') from None

    def unexpected(self, wanted: str) -> NoReturn:
        token = self.peek()
        if not token:
            self.fail(f"the expression ends where {wanted} should follow. Complete it.")
        if token in _FOREIGN_SIGNS:
            self.fail(_FOREIGN_SIGNS[token])
        self.fail(f'found "{token}" where {wanted} should be. Use only numbers, names, + - * / ^ and functions.')

    def finish(self) -> None:
        if self.peek():
            self.unexpected("an operator such as *")

    def nest(self) -> None:
        self.nesting += 1
        if self.nesting > MAX_BRACKETS:
            self.fail(f"the expression is nested over {MAX_BRACKETS} deep. Split it into definitions.")

    def call(self, function: str, *arguments: Node) -> Node:
        if all(isinstance(each, float) for each in arguments) and function in OPERATORS:
            return self.fold(function, arguments)
        depth = 1 + max(each.depth if isinstance(each, Call) else 0 for each in arguments)
        depth += {"if": 1, "or": 2}.get(function, 0)  # each becomes several operations
        if depth > MAX_DEPTH:
            self.fail(f"the expression chains over {MAX_DEPTH} operations. Split it into definitions.")
        return Call(function, arguments, depth)

    def fold(self, function: str, numbers: tuple[Node, ...]) -> float:
        try:
            value = OPERATORS[function](*numbers)
        except ArithmeticError:
            value = math.nan
        if not isinstance(value, float) or not math.isfinite(value):
            self.fail("the numbers before this point have no finite, real value. Correct them.")
        return value

    def expression(self) -> Node:
        node = self.disjunction()
        if not self.takes("if"):
            return node
        test = self.disjunction()
        self.expect("else")
        self.nest()
        otherwise = self.expression()
        self.nesting -= 1
        return self.call("if", test, node, otherwise)

    def disjunction(self) -> Node:
        node = self.conjunction()
        while self.takes("or"):
            node = self.call("or", node, self.conjunction())
        return node

    def conjunction(self) -> Node:
        node = self.comparison()
        while self.takes("and"):
            node = self.call("and", node, self.comparison())
        return node

    def comparison(self) -> Node:
        negations = 0
        while self.peek() == "not" and re.match(r"[\w(]|\.[0-9]", self.peek(1)):
            self.take()
            negations += 1
        node = left = self.sum()
        is_chained = False
        while self.peek() in (*_COMPARISONS, "!="):
            sense, right = self.take(), self.sum()
            test = self.call(sense, left, right)
            node = self.call("and", node, test) if is_chained else test
            left, is_chained = right, True
        for _ in range(negations):
            node = self.call("not", node)
        return node

    def sum(self) -> Node:
        node = self.product()
        while self.peek() in ("+", "-"):
            node = self.call(self.take(), node, self.product())
        return node

    def product(self) -> Node:
        node = self.signed()
        while self.peek() in ("*", "/"):
            node = self.call(self.take(), node, self.signed())
        return node

    def signed(self) -> Node:
        self.nest()
        if self.peek() in ("+", "-"):
            node = self.call("neg", self.signed()) if self.take() == "-" else self.signed()
        else:
            node = self.atom()
            if self.peek() in ("^", "**"):
                self.take()
                node = self.call("^", node, self.signed())
        self.nesting -= 1
        return node

    def atom(self) -> Node:
        token = self.peek()
        if self.takes("("):
            node = self.expression()
            self.expect(")")
            return node
        if NAME.fullmatch(token):
            return self.function() if self.peek(1) == "(" else self.name()
        if not re.match(r"\.?[0-9]", token):
            self.unexpected("a number, a name or a bracket")
        if not math.isfinite(float(token)):
            self.fail(f"{token} is too large. Rescale the model.")
        return float(self.take())

    def name(self) -> Node:
        name = self.take()
        if self.peek() == "." and NAME.fullmatch(self.peek(1)):
            if f"{name}." != PREVIOUS:
                self.fail(hints.for_dotted_name(name, self.peek(1)))
            self.take()
            name = PREVIOUS + self.take()
        if not self.takes("["):
            return name
        indices = [self.index()]
        while self.takes(","):
            indices.append(self.index())
        self.expect("]")
        return self.call(name + INDEXED, *indices)

    def index(self) -> Node:
        first = self.sum()
        if self.peek() == ":":
            self.fail('a range has two dots, and includes both ends. Write "x[1..20]".')
        return self.call(RANGE, first, self.sum()) if self.takes(RANGE) else first

    def function(self) -> Node:
        start, written = self.at, self.peek()
        name = _ALIASES.get(written, written)
        self.at += 2
        if name not in (*FUNCTIONS, "^", *hints.NEWER_FUNCTIONS):
            return self.table(written, start)
        arguments = [self.expression()]
        while self.takes(","):
            arguments.append(self.expression())
        if self.peek() in _FOREIGN_SIGNS:
            self.unexpected('")"')
        if self.peek() == "for":
            self.fail('expressions have no "for". Put the range in the index, as in sum(c[1..N] * V[1..N]).')
        node = self.applied(name, written, arguments)
        self.expect(")")
        return node

    def applied(self, name: str, written: str, arguments: list[Node]) -> Node:
        if name in ("min", "max", "sum"):
            pair = "+" if name == "sum" else name
            if len(arguments) == 1:  # of a range
                return self.call(name + APPLIED, *arguments)
            while len(arguments) > 1:
                arguments[-2:] = [self.call(pair, *arguments[-2:])]
            return arguments[0]
        if len(arguments) != (wanted := {**FUNCTIONS, "^": 2, "if": 3}.get(name, 1)):
            remedy = "Write if(test, value if true, value if false)." if name == "if" else "Correct the call."
            self.fail(f"{written} takes {counted(wanted, 'argument')}, not {len(arguments)}. {remedy}")
        if name in hints.NEWER_FUNCTIONS and name != "if":
            name += APPLIED
        return self.call(name, *arguments)

    def table(self, name: str, start: int) -> Node:
        """Only the process knows its tables, but none has a list, text or a second argument in its brackets."""
        if self.peek() in (")", "[", "'", '"'):
            self.fail(hints.for_unknown_function(name), start)
        argument = self.expression()
        if self.peek() in (",", "="):
            self.fail(hints.for_several_arguments(name), start)
        self.expect(")")
        return self.call(name + APPLIED, argument)
