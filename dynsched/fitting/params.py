"""The thresholds of a fit."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Precision:
    tolerance: float
    """The relative tolerance of the integrator."""
    least_gain: float
    """A search ends where a Gauss-Newton step promises less than this share of the sum of squares."""
    most_steps: int = 20_000
    """Between two samples. A point that needs more is rejected."""


@dataclass(frozen=True)
class FittingParams:
    screening: Precision = Precision(1e-5, 1.0, most_steps=1500)
    """Enough to rank points. Some are absurd, and must not take long to fail."""
    rough: Precision = Precision(1e-6, 1e-5)
    """Enough to tell the starts' minima apart, at less than half the cost."""
    fine: Precision = Precision(1e-9, 1e-10)
    """For the answer. The values are then within a thousandth of their errors."""
    absolute_share: float = 1e-2
    """A state below this share of its size is controlled by an absolute tolerance, as it may pass through zero."""
    unseen_state_share: float = 1e-3
    """Until a run shows its size, a state that starts at 0 and is not measured has this share of the smallest other."""
    ramp_width: float = 300
    """In tolerances: a switch on a state is a ramp this wide, so that the integrator has to follow it."""
    switch_grid: int = 1000
    """At so many times in a batch, the switches in time are looked at to find where they change."""
    most_integrators: int = 500
    """Each pattern of sample times needs its own, and a dose at an unknown time keeps making new patterns."""
    noise_share: float = 0.05
    """Of the tolerance: how much of the integrator's error differs between two nearby points."""
    most_evaluations: int = 150
    """Of one descent. Most take 10 to 40."""
    patience: int = 30
    """A later start is given up if after so many evaluations it is still above the best minimum."""
    reach: float = 10
    """The test of convergence trusts the linear model up to so many times an unknown's size."""
    most_e_folds: float = 100
    """An unknown that has grown or shrunk by more would soon overflow."""
    settled_gain: float = 1e-2
    """Of the residuals' variance. A search that stalls with less to gain is within a tenth of an error."""
    on_bound: float = 1e-3
    """An unknown is put on a bound that it presses against, if that moves the residuals by less than this share."""
    most_starts: int = 12
    """Unless the user gives their number."""
    agreeing_starts: int = 3
    """The search ends once so many starts have found the least sum of squares."""
    starts_for_two_to_agree: int = 5
    """After so many starts, two that agree are enough. The others have ended higher, and more would too."""
    agreeing_starts_if_flat: int = 4
    """More where the records do not fix every unknown, since starts also agree where the model has stopped reacting."""
    same_minimum: float = 1e-3
    """Rough sums of squares within this share of each other agree."""
    exact_fit: float = 3e-5
    """So do all whose residuals are below this share of the data."""
    common_decades: int = 8
    """All guesses are also tried times the same power of ten up to this, as after a slip in the unit of time."""
    own_decades: tuple[float, float] = (3.0, 0.7)
    """Random points lie within so many decades of the guess. Far ones find other minima, and near ones confirm one."""
    points_per_unknown: int = 12
    """The starts are the best of so many random points, each of which costs one integration without sensitivities."""
    most_points: int = 100
    """Of those, unless more starts are asked for."""
    search_share: float = 0.7
    """Of the time limit, for the starts. The rest is for the fine descent and the statistics."""
    no_effect: float = 1e-6
    """Doubling an unknown moves the model by less than this share of the data. That is near the integrator's error."""
    collinear: float = 1e-6
    """The least singular value of the Jacobian with unit columns that counts. Well-posed fits have 1e-4 or more."""
    involved: float = 1e-3
    """An unknown with a larger share in a direction that the records do not see has no finite error."""
    trial_move: float = 0.2
    """A guess at the combination that is fixed is tested by moving the unknowns by this share."""
    confidence: float = 0.95
    """Of the intervals and of the region."""
    profile_steps: int = 14
    """A profile whose step has doubled so often, to 16,000 times the linear interval, has an open end."""
    profile_tolerance: float = 1e-5
    """Of an end's distance from the estimate."""
    curvature_step: float = 0.02
    """The share of the region's radius over which the change of the Jacobian is measured."""
    same_replay: float = 1e-7
    """A replay whose sum of squares differs from the search's by more than this share is repeated finely."""
    drift: float = 100
    """An unknown that the records do not fix, and that ends this far from its guess, has drifted."""
    shares_of_drift: tuple[float, ...] = (0.0, 0.25, 0.5)
    """Of the decades from the guess. It goes back to the first at which the fit is as good, and as undecided."""
    small_share: float = 1e-2
    """Of a column's largest value. No instrument's noise is still a share of a smaller one."""
    outlier_chance: float = 1e-4
    """With this chance, normal noise gives a column a residual that counts as an outlier."""
    least_outlier: float = 5
    """In the scatter of the others. Real noise has longer tails than the normal distribution."""
    gross_outlier: float = 20
    """In the scatter that the median shows. That is beyond any ordinary change of the noise with the level."""
    wide_scatter: float = 4
    """Times a column's stated sigma. A guessed sigma is seldom further off."""
    unlike_residuals: float = 10
    """Columns whose residuals differ in size by this factor are not weighted as their noise is."""


FITTING = FittingParams()
