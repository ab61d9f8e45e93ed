"""How large the load model may grow. Each limit only leaves constraints out, so any value gives a valid bound."""

from dataclasses import dataclass

TICK = 1e-6  # in working units: room for rounding, so that a bound never rules out what only just fits


@dataclass(frozen=True)
class LoadParams:
    """The defaults keep the model to a fraction of a second.

    Attributes:
        most_successions: Pairs of products, over all units, for which paths are modelled. Beyond it a task pays only
            its cheapest changeover.
        most_subtour_cuts: For each path. The smallest sets of products come first; all sets of six products fit.
        most_window_terms: Tasks times time windows, for each unit or resource. Beyond it the dates are sampled.
        most_closure_binaries: Closed periods of a unit that the makespan passes wholly or not at all. With more, it
            may pass a part of one, which loses at most one period's length.
        most_divisors: Task lengths, or needs of a resource, by which capacity is rounded down.
    """

    most_successions: int = 1500
    most_subtour_cuts: int = 200
    most_window_terms: int = 2000
    most_closure_binaries: int = 60
    most_divisors: int = 8
    most_price_bands: int = 24
    """Into which the hours are sorted by their price. Each counts at its lowest price."""
    most_lateness_terms: int = 24_000
    """Tasks times the times at which the late orders are counted. That takes about half a second."""
    fewest_lateness_times: int = 12
    most_lateness_times: int = 60
    pooled_parts: int = 8
    """Between two such times, the further ones at which parallel units are taken as one."""
    most_lateness_releases: int = 4
