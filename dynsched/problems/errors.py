"""What the user is told about bad input: its place, its cause and the remedy."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import NamedTuple, Self

Place = tuple[str | int, ...]
MOST_FAULTS_SHOWN = 30
MOST_FAULTS_SOUGHT = 1000
UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_OPPOSITES = [
    (re.compile(one), re.compile(other))
    for one, other in (
        ("(^|_)(min|low|least)|min$", "(^|_)(max|upp|high|most)|max$"),
        ("^in(put|flow|let)", "^out(put|flow|let)"),
        ("^load", "^unload"),
        ("^(initial|start|first)", "^(final|end|last)"),
        ("earl", "tard|late"),
    )
]
_SYNONYMS = {
    **dict.fromkeys(("lb", "lower", "low", "lower_bound", "minimum"), "min"),
    **dict.fromkeys(("ub", "upper", "high", "upper_bound", "maximum"), "max"),
    "terminal": "final",
    "levels": "values",
    "doses": "events",
}


class Fault(NamedTuple):
    place: Place
    text: str


class InputError(ValueError):
    """A problem, a result or an option that cannot be used as it stands."""

    def __init__(self, text: str, *place: str | int) -> None:
        super().__init__(text, *place)
        self.faults = [Fault(place, text)]
        self.source: str | None = None

    @classmethod
    def of(cls, faults: list[Fault]) -> Self:
        error = cls(faults[0].text, *faults[0].place)
        error.faults = faults
        return error

    def under(self, *place: str | int) -> "InputError":
        """The same faults, seen from the table that holds them."""
        return InputError.of([Fault((*place, *fault.place), fault.text) for fault in self.faults])

    def __str__(self) -> str:
        lines = [
            ": ".join(part for part in (self.source, spell(fault.place), fault.text) if part)
            for fault in self.faults[:MOST_FAULTS_SHOWN]
        ]
        if len(self.faults) > MOST_FAULTS_SHOWN:
            lines.append(f"... and {len(self.faults) - MOST_FAULTS_SHOWN} more")
        return printable("\n".join(lines))


class ProcessError(InputError):
    """A fault in a plant's process. Its place is there, whichever stage or task has brought it to light."""

    def under(self, *place: str | int) -> "InputError":
        return self


class Faults:
    """The faults of several checks, so that one run tells them all. Each is told once."""

    def __init__(self) -> None:
        self.found: dict[Fault, None] = {}

    def add(self, error: InputError) -> None:
        self.found |= dict.fromkeys(error.faults)
        if len(self.found) >= MOST_FAULTS_SOUGHT:
            self.raise_any()

    @contextmanager
    def gathered(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.add(error)

    def raise_any(self) -> None:
        if self.found:
            raise InputError.of(list(self.found)) from None


class InputWarning(UserWarning):
    """Input that is allowed, but probably not what was meant."""


class RefutedBoundWarning(RuntimeWarning):
    """A verified answer beats what was held to be proven: a fault in dynsched or in a solver. The answer stands."""


def spell(place: Place) -> str:
    """A place as `products.P2.stages[1].process`. Entries of a list count from 1, as people count them."""
    return "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in place).removeprefix(".")


def printable(text: str) -> str:
    """Text that cannot steer a terminal."""
    return UNPRINTABLE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def suggest(name: str, known: Iterable[str], otherwise: str = "") -> str:
    """The remedy for an unknown name: the nearest known one, or else the choice."""
    names = list(known)
    folded = name[:200].casefold()
    by_folded = {each.casefold(): each for each in names if not _is_opposite(folded, each.casefold())}
    if close := get_close_matches(_SYNONYMS.get(folded, folded), by_folded, n=1) or get_close_matches(
        folded, by_folded
    ):
        return f'Did you mean "{by_folded[close[0]]}"?'
    if otherwise or not names:
        return otherwise or "None is declared; declare it first."
    return f"Choose from {', '.join(names[:24])}{', ...' if len(names) > 24 else ''}."


def _is_opposite(name: str, other: str) -> bool:
    """As `max_rate` is to `min_rate`. They are spelt alike, but whoever took the advice would get the reverse."""
    return any(
        ours.search(name) and theirs.search(other) and not theirs.search(name) and not ours.search(other)
        for pair in _OPPOSITES
        for ours, theirs in (pair, pair[::-1])
    )
