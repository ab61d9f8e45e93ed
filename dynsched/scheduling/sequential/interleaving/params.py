"""The thresholds of the search for interleaved loads."""

from dataclasses import dataclass


@dataclass(frozen=True)
class InterleavingParams:
    """A schedule's *size* is about the variables of all its batches, on elements of fineness 1."""

    # The library
    first_requests: int = 5
    """For each process: the even shares of a limit, and the shortest recipe."""
    turn_work: int = 800
    """Requests times variables, for each process in each turn of the search. It asks for one at least."""
    library_work: int = 12_000
    """The same in all. So a small process gets about 100 recipes."""
    least_requests: int = 12
    most_requests: int = 80

    # The candidates
    rooms: tuple[float, float] = (1.1, 2.2)
    """The range of the multiples of a limit under which they are annealed."""
    price_spreads: tuple[float, float] = (0.01, 0.08)
    """The same for the share by which they may miss a demand."""
    exact_every: int = 5
    """Every so many, one is annealed under the true limits, and needs no NLP to be valid."""
    variation_share: float = 0.6
    """Those that vary the best one, in place of an annealing."""
    least_gain: float = 1e-4
    """Of the score: by which one has to be the best to be verified."""
    stall: tuple[int, int] = (12, 4)
    """The search ends after the first plus the second times the square of the free recipes, in turns without a gain."""

    # The annealing. Work is counted in tasks placed
    first_work: int = 200_000
    anneal_work: int = 1500
    """Times the square of the number of tasks, for a candidate."""
    longest_round: tuple[float, float] = (0.3, 3.0)
    """Times that, for a large plant: before and after every process has its first recipes."""
    growth: float = 1.8
    heats: tuple[float, ...] = (1.0, 0.4, 2.0)
    wait_seconds: float = 0.2
    """Between two looks at whether it has been compiled."""

    # The NLP
    largest_whole: int = 9000
    """The largest size for one NLP, unless profiles have been seen to matter."""
    largest_sensitive: int = 40_000
    """The same if they have. Beyond it the annealing decides the schedule, and windows of it are optimised."""
    sensitive_gain: float = 0.005
    """Of a window's share of the score. Profiles matter if its NLP gains this much."""
    window: int = 4000
    """The size of one window."""
    largest_refined: int = 25_000
    """Size times fineness, up to which the elements are halved."""
    finest: float = 16.0
    settled: float = 2e-5
    """Of the score. Finer elements that gain less end the refinement."""
    patience: float = 1.5
    """Times the free recipes: turns without a gain before the best schedule gets finer elements."""
    stalled_rounds: int = 16
    """Of annealing without a gain, before the windows of a plant whose profiles matter little are optimised."""
    last_share: float = 0.25
    """Of the time: the end, in which the best schedule is optimised whatever the search still gains."""


PARAMS = InterleavingParams()
