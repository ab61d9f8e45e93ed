"""The thresholds of the replay's integrator. What a verdict tolerates is in `tolerances.py`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class IntegrationParams:
    explicit_tolerance: float = 1e-9
    """The relative tolerance of DOP853, far below the 1e-4 that a verdict allows."""
    implicit_tolerance: float = 1e-7
    """That of Radau, whose error estimate is six orders cruder than its result."""
    absolute_share: float = 1e-2
    """A state below this share of its peak is controlled by an absolute tolerance, as it may pass through zero."""
    switch_noise: float = 30
    """In explicit tolerances: a switching function of the states that changes sign by less has no kink."""
    most_steps: int = 20_000
    """A batch that needs more is reported as too abrupt to follow."""
    most_rough_steps: int = 600
    """The same for a rough replay, of which the screening runs many."""
    steps_per_interval: int = 50
    """The further steps allowed for each interval of the controls, since the integrator restarts at each."""
    steps_per_restart: int = 20
    """The further steps allowed for each restart at a switch."""
    most_restarts: int = 2000
    """Restarts beyond these earn no further steps, so that endless switching ends."""
    most_rough_shortenings: int = 40
    """After so many steps have been cut at a kink, a rough replay stops looking. It is mostly chasing noise by then."""
    stalled_restarts: int = 120
    """A rough replay ends after this many restarts within `stalled_share` of the batch."""
    stalled_share: float = 1e-5
    """Restarts as dense as that mean a pole, as in a vessel that has run dry."""
    samples_per_step: int = 25
    """Path conditions and switching functions are checked at this many times in each step."""
    samples_with_algebraics: int = 9
    """Fewer where each sample takes a Newton solve."""
    end_sample_share: float = 1e-4
    """Of a step. Samples this near its ends show whether a switching function turns within the first or last cell."""
    depletion_share: float = 1e-7
    """A state this far below zero, relative to its peak, has just run out."""
    blow_up: float = 1e100
    """A state beyond this is taken to grow without limit, before it can overflow."""
    steps_between_stiffness_tests: int = 8
    """Each test costs a Jacobian and its eigenvalues."""
    steps_worth_switching: int = 100
    """With fewer explicit steps to go, the implicit method would save nothing."""
    operations_for_an_array: int = 30
    """One operation on arrays takes as long as so many on floats."""
    most_rough_points: int = 300
    """A rough replay restarts at each point of a logged input, so it takes the means of a longer one."""
    stiff_step: float = 1.5
    """A step times the fastest rate of decay. Beyond it, stability rather than accuracy limits the step."""


@dataclass(frozen=True)
class RadauParams:
    most_iterations: int = 12
    """Of Newton's method in one step. A shorter step is cheaper than more."""
    newton_tolerance: float = 3e-4
    """As a share of the step's tolerance, since the result is far more accurate than its error estimate."""
    quick_contraction: float = 3e-3
    """While Newton's method converges this fast, its Jacobian is kept."""
    safety: float = 0.85
    """The share of the largest acceptable step that is tried next, so that few steps are rejected."""
    most_growth: float = 5.0
    """From one step to the next."""
    shrink_after_divergence: float = 0.4
    """The factor on a step in which Newton's method has failed, and so left no error estimate."""
    shrink_after_rejection: tuple[float, float] = (0.05, 0.7)
    """The range of the factor on a step whose error is too large."""


@dataclass(frozen=True)
class StepCheckParams:
    path_stride: float = 0.1
    """Of the usual stride. No error control follows a limit that changes with time, so the samples must."""
    most_strides: float = 1.5
    """A step may cover this many strides, so that one which has been shortened to a single stride stands."""
    rounding: float = 1e-12
    """Of a switching function's peak, and of the duration."""
    most_zooms: int = 16
    """Each divides a cell by 17, so these reach the rounding of a time."""
    hidden_advance: float = 0.25
    """In strides. An extreme between two samples is looked at if it may reach this far into a transition."""


@dataclass(frozen=True)
class DiscontinuityParams:
    noise: float = 1e-9
    """Of the size of a switching function's terms. It has passed a level once it is this far beyond it."""
    drift: float = 1e-5
    """Of the same. A batch that slides along a level may leave it by this much, through the integrator's error."""
    blend_noise: float = 1e-6
    """A batch stops sliding once its blend is this far outside the two values."""
    difference: float = 1e-5
    """Of the time in which the states change: the step of a central difference, whose error is then 1e-10."""
    most_iterations: int = 30
    """For a blend. One is enough where the rates are linear in the switch."""
    most_zooms: int = 14
    """Each divides a cell of a step's samples by 17, so these reach the rounding of a time."""


@dataclass(frozen=True)
class SampleParams:
    count: int = 1000
    """The samples of a result. If none fails, fewer than 0.3 % of all would, with a confidence of 95 %."""
    tolerances: tuple[float, float] = (3e-5, 1e-7)
    """Of a step's error estimate, which is an order cruder than its result. The second is for want of `agreement`."""
    absolute_share: float = 1e-2
    """A state below this share of its peak is controlled by an absolute tolerance, as it may pass through zero."""
    depletion_share: float = 1e-5
    """A state this far below zero, relative to its peak, has just run out."""
    first_step: float = 1e-3
    """Of the duration, as are the next two."""
    longest_step: float = 0.1
    shortest_step: float = 1e-12
    """A sample that needs a shorter one is left to the usual replay."""
    most_steps: int = 2000
    """In one interval. So is a sample that needs more."""
    safety: float = 0.85
    """The share of the largest acceptable step that is tried next, so that few steps are rejected."""
    growth: tuple[float, float] = (0.1, 5.0)
    """The range of the factor from one step to the next."""
    stretch: float = 1.1
    """A step is lengthened by this much to reach the end of its interval."""
    newton_iterations: int = 50
    """For the algebraics after a jump."""
    bisections: int = 22
    """They find a switch to 1e-7 of a step."""
    sliding_share: float = 1e-6
    """Of the duration. A sample that switches again within this may be sliding along a level."""
    most_quick_switches: int = 6
    """After so many in a row it does slide, and is lost."""
    ramp_width: float = 2e-6
    """Of the size of a switching function's terms. That is far below the tolerance on a limit."""
    least_ramp_size: float = 1e-6
    """For a function whose terms are both 0 at the switch."""
    most_lost: float = 0.05
    """If a larger share of the samples is lost, they may all be sliding, and ramps are tried."""
    agreement: float = 0.1
    """In tolerances. The nominal sample has to come this near to the usual replay, or each gets its own."""
    agreement_far_off: float = 1e-3
    """And this share of its distance from the limit."""
    confirmed_breakdowns: int = 5
    """If so many lost samples all break down in the usual replay too, the others count as breakdowns."""
    most_doubtful: int = 10
    """If only so many samples fail, and all of them narrowly, the usual replay decides."""
    risk_deviations: float = 3.5
    """The standard deviations by which a share of failures has to exceed the stated risk, to refute it."""


@dataclass(frozen=True)
class WorstCaseParams:
    most_grid_points: int = 256
    """That is 5 levels for 3 parameters, 3 for 5, and the corners for 8."""
    random_points: int = 32
    """Beside the grid, for a worst case between its points."""
    hidden_share: float = 0.25
    """Of a limit's spread over the first points. One with more room than this at all of them is not searched."""
    first_width: float = 0.5
    """The longest step of the pattern search, where a range runs from -1 to 1."""
    step_shares: tuple[float, ...] = (1.0, 0.5, 0.25, 0.1, 0.03)
    """All are tried at once, since a further sample costs far less than a further round."""
    least_gain: float = 0.03
    """In tolerances. A round that gains less ends a limit's search."""
    most_rounds: int = 10
    doubt: float = 0.5
    """In tolerances. An excess this near to its tolerance is replayed in the usual way."""


SAMPLES, WORST_CASES = SampleParams(), WorstCaseParams()
INTEGRATION, RADAU, STEP_CHECK = IntegrationParams(), RadauParams(), StepCheckParams()
DISCONTINUITIES = DiscontinuityParams()
