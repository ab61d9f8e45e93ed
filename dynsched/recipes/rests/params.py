"""The thresholds of replanning a running batch."""

from dataclasses import dataclass


@dataclass(frozen=True)
class RestParams:
    least_rest: float = 2e-6
    """Of the duration. A shorter rest is within the verifier's tolerance on times, so the batch counts as over."""
    least_past: float = 1e-5
    """Of the duration. A sample at the very start gives the batch this much past, so that its charge is fixed."""
    time_share: float = 0.75
    """Of the time that is left: what finding the allowances may take. They matter more than the objective."""
    most_meshes: int = 4
    """On which the least excess is sought. Further ones change it by less than the room below."""
    rounding_room: float = 1e-3
    """Of a limit's tolerance. It is added to an excess at the start, which no solver could otherwise meet exactly."""
    path_room: float = 0.005
    """Of the least overshoot, and of the least time to return. Another mesh cannot repeat either exactly."""
    final_room: float = 0.5
    """Of a final condition's tolerance. It is added to the least miss, so that more than one recipe remains."""
    longest_factor: float = 10.0
    """Times the planned duration: how long the search for the least miss lets a batch run that has no longest."""


PARAMS = RestParams()
