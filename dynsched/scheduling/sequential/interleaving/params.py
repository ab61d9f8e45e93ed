"""The thresholds of the search for interleaved loads."""

from dataclasses import dataclass


@dataclass(frozen=True)
class InterleavingParams:
    """A schedule's *size* is about the variables of all its batches, on elements of fineness 1."""

    # The library
    first_requests: int = 6
    """For each process: the even shares of a limit, and the shortest recipe."""
    turn_work: int = 800
    """Requests times variables, for each process in each turn of the search. It asks for one at least."""
    library_work: int = 12_000
    """The same in all. So a small process gets about 100 recipes."""
    survey_work: int = 3000
    """The same for all processes in one turn."""
    survey_share: float = 0.7
    """Of one thread's time, at most."""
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
    urgent_gain: float = 0.03
    """Of the score. A descent that has gained this much is verified at once, and goes on afterwards."""
    stall: tuple[int, int] = (12, 4)
    """The search ends after the first plus the second times the square of the free recipes, in turns without a gain."""

    # The annealing. Work is counted in tasks placed
    first_work: int = 200_000
    anneal_work: int = 1500
    """Times the square of the number of tasks, for a candidate."""
    longest_round: tuple[float, float] = (0.8, 3.0)
    """Times that, for a large plant: before and after every process has its first recipes."""
    growth: float = 1.8
    heats: tuple[float, ...] = (1.0, 0.4, 2.0)
    wait_seconds: float = 0.2
    """Between two looks at whether it has been compiled."""

    # The NLP
    largest_whole: int = 7000
    """The largest size for one NLP. Its time grows faster than its size, so a larger schedule is solved by windows."""
    paying_gain: float = 0.003
    """Of the windows' share of the score. If they gain less, the annealing is the better use of the time."""
    window: int = 4000
    """The size of one window."""
    advance: float = 0.7
    """The share of a window's recipes that the next one leaves as they are."""
    orders_in_a_window: int = 2
    binding_gain: float = 0.05
    """Of the score. Reshaping is worth its time if wider limits would gain this much."""
    weight_ahead: float = 1.0
    """Over the room: what the loads count that have yet to be reshaped."""
    failures_to_reshape: int = 6
    """Turns without a gain, after which a large plant is annealed under wider limits again."""
    large_rooms: tuple[float, ...] = (2.0, 1.5, 2.4, 1.75, 1.25)
    """In turn, for a large plant whose profiles matter. Each takes a pass over all its windows."""
    largest_refined: int = 25_000
    """Size times fineness, up to which the elements are halved."""
    orders_in_a_replan: int = 4
    """For each fineness."""
    finest: float = 16.0
    settled: float = 2e-5
    """Of the score. Finer elements that gain less end the refinement."""
    patience: float = 1.5
    """Times the free recipes: turns without a gain before the best schedule gets finer elements."""
    stalled_rounds: tuple[int, int] = (2, 16)
    """Of annealing without a gain, before a pass over the windows: while they pay, and once they have not."""
    last_share: float = 0.25
    """Of the time: the end, in which the best schedule is optimised whatever the search still gains."""


PARAMS = InterleavingParams()
