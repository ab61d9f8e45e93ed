"""How the decomposition shares its time between recipes, schedules and the bound."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DecompositionParams:
    simplifying_share: float = 0.06
    """Of the time: what the search leaves for simplifying the recipes."""
    patience_seconds: float = 2.0
    """For the first recipes, before a schedule is placed without them."""
    head_start_seconds: float = 4.0
    """For which the bound worker runs alone on a plant with one line of units, unless it needs the recipe tables."""
    head_start_share: float = 0.6
    """The same, as a share of the time."""
    head_start_steps: int = 60
    """The same, in steps of the bound worker."""
    settled_gain: float = 0.005
    """After a primal round that gains less than this share, CP-SAT has a turn, and a bound that waits begins."""
    recipes_first_share: float = 0.4
    """Of the time: when it begins at the latest."""
    coupled_passes: int = 3
    """Of the survey in a row, where stages are coupled. Fitting their recipes costs far more, and so it waits."""
    first_accuracy: float = 0.01
    """The share of their turnover by which the recipes of the first schedules may fall short of the best."""
    tightening: float = 0.4
    """That share is multiplied by this after each round of annealing, and twice after one that gains nothing."""
    resurvey_accuracy: float = 0.002
    """Finer controls that gain this much would mislead the annealing, unless other durations got them too."""
    work_per_effort: int = 60_000
    """A round of annealing takes about as long as the recipes before it did: this much work for each state of each."""
    calls_per_turn: int = 15
    """Of the compiled search. With one thread, they take about as long as a step of the bound worker."""
    turns_per_overrun: int = 5
    """When a model of the whole plant overruns, improving gets these turns, times the square of the overruns so far."""
    widest_gap: float = 20.0
    """Those turns are also multiplied by the gap in percent, up to this."""
    refuting_excess: float = 0.005
    """By which a recipe found at the very end must violate a cut to discard the bound. Finer controls explain less."""
    turns_per_refresh: int = 20
    """Between two looks at whether the bound still stands."""
