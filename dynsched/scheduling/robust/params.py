"""The thresholds of the search for robust recipes. Distances are in deviations, where a range runs from -1 to 1."""

from dataclasses import dataclass


@dataclass(frozen=True)
class RobustParams:
    nominal_share: float = 0.15
    """Of the time. After it, the nominal problem is left as soon as it has an answer that is not robust."""
    risk_share: float = 0.2
    """Of the time that is left, for each round under a stated risk. An early answer tells little about its risk."""
    first_check_share: float = 0.05
    """Of the time limit. A round that ends sooner has only its last answer checked."""
    check_pause: float = 3.0
    """Times the length of a check. The method has the cores to itself for this long afterwards."""
    reserve: tuple[float, float] = (0.04, 0.25)
    """The range of the share of the time limit that is kept for the last check and the samples."""
    reserve_checks: float = 2.5
    """Within that range, the reserve is so many times the longest check."""
    fewer_samples: int = 100
    """Where there is no time for all."""
    sampling_seconds: tuple[float, float] = (5.0, 0.5)
    """For all samples, and further for each recipe. More means that each sample needs a replay of its own."""
    sampling_share: float = 0.75
    """Of the time that is left. The rest is for the fewer samples."""
    most_added: int = 4
    """Scenarios in one round. The worst cases of many conditions mostly go with those of a few."""
    most_scenarios: int = 24
    """For processes that hand over to each other. Each scenario makes every NLP larger."""
    covered_share: float = 0.9
    """A scenario that gives a limit this share of its worst excess stands for its worst case in that round."""
    grave_excess: float = 5.0
    """In tolerances. A plant also takes a scenario that is the worst only at times, if it passes a limit by this."""
    exact_share: float = 0.05
    """Of a tolerance. One batch is solved to many digits, so a worst case that passes a limit by this is added too."""
    about_as_good: float = 1e-3
    """The share of its objective that an answer may have earned by the tolerances alone."""
    same_scenario: float = 1e-3
    """Two that lie this near are one."""
    near_scenario: float = 0.2
    """One round adds none this near to another. An ellipsoid that is 2 % larger covers such a distance."""
    far_scenario: float = 0.6
    """One that is only likely to be needed has to lie this far from all others."""
    wider_reaches: tuple[float, ...] = (1.005, 1.02, 1.035, 1.06, 1.1)
    """Of a confidence region. Few scenarios on a larger ellipsoid stand for many on the true one."""
    first_reach_in_a_plant: float = 1.02
    """Its many recipes each have slightly different worst cases."""
    widening_distance: float = 0.3
    """If all new worst cases lie this near to a scenario, the region is widened for them."""
    exact_rounds: int = 3
    """For one batch, it is not widened in so many rounds, which mostly are enough."""
    patient_rounds: int = 5
    """After these, it is widened in every round."""
    risk_aim: float = 0.95
    """Of the stated risk. A round aims a little below it, so that it does not miss."""
    risk_reached: float = 0.8
    """Of the stated risk. An answer that fails more often than this is not needlessly safe."""
    most_risk_rounds: int = 6
    """After these, any answer within the risk ends the search."""
    reaches: int = 41
    """The shares of the ranges at which the worst cases are replayed, to find the one that gives the risk."""
    longest_reach: float = 2.5
    """Of a confidence region. A small risk may lie beyond it."""
    active: float = 10.0
    """In tolerances. A limit with less room than this in its worst case decides the recipe."""


PARAMS = RobustParams()
