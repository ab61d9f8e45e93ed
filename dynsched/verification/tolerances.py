"""How near is near enough, and how a violation shows its numbers."""

from dynsched.problems.results import Tolerances

TOLERANCES = Tolerances()
TICK = TOLERANCES.time  # instants closer than this are one instant


def same(one: float, other: float) -> bool:
    return abs(one - other) <= TICK


def show(value: float) -> str:
    """A number with enough digits to see a violation, and none of the rounding noise."""
    return f"{round(value, 7) + 0.0:.12g}"


def span(since: float, until: float) -> str:
    return f"from {show(since)} to {show(until)}"
