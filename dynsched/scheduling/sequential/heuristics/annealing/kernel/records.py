"""The plant and the state of one search, as arrays of records. Records refer to each other by index.

An *expense* is what the objective charges for: cost, impact, or nothing.
"""

from typing import NamedTuple

from dynsched.solvers.native.arrays import Vector

NONE = -1  # an index that refers to nothing
ANY_UNIT = -1  # as a task's choice of step: the one that ends first
FREE_CLEANING = 0  # the changeover that takes and costs nothing
EPSILON = 1e-9
CURVE_POINTS = 65  # evenly spaced over a step's durations

AWAITED, WAITING = 1, 2
WHEN_DUE_OR_IDLE, WHEN_DUE, ALWAYS = range(3)
CONSECUTIVE, PARALLEL, SEMICONTINUOUS = range(3)
VALUE, VALUE_PER_TIME, EXPENSE_PER_AMOUNT, MAKESPAN, TARDINESS, EARLINESS = range(6)


class PlantRecord:
    objective: int
    amount_price: float  # under EXPENSE_PER_AMOUNT: the products' price, which is the best ratio so far
    horizon: float
    width: int  # the most stages of a route; a batch has this many task records
    units: int  # tanks follow them
    tanks: int
    products: int  # also the number of the idle state
    accounts: int  # the product records: the products' own, then one for each order whose amount a process yields
    groups: int
    levels: int  # of all products together
    capacity: int  # the most batches
    reach: int  # a task may go into the gaps before this many of its unit's last tasks
    plant_wide: bool
    dated: bool  # some order has a deadline, or a due date that counts
    absorbs_delay: bool  # closed periods or releases can keep a delay from reaching the end
    batch_time: float  # a typical time between batches, which makes other violations comparable with lateness
    resources: int
    pays_bills: bool
    cells: int  # of the grid of each resource that has one
    cell_length: float


class ProductRecord:
    """A price level is a price of the amount, at which all the product's recipes are chosen."""

    price: float
    least: float
    most: float
    penalty: float  # infinite if the demand is hard
    batch_amount: float  # typical
    first_level: int
    levels: int
    usual_level: int  # among its own: that of the sales price
    product: int  # to which the amount of an order's account adds
    ordered: float  # what the accounts of its orders add, while the trial is scored
    fewest_batches: int
    most_batches: float
    batches: int  # while the trial is scored


class GroupRecord:
    """Interchangeable batches."""

    product: int
    account: int  # the product record that takes its amounts
    fewest: int
    most: int
    first_stage: int
    stages: int
    amount: float
    expense: float
    release: float
    deadline: float
    due: float  # infinite if there is none
    weight: float  # what the objective loses for each unit of time late, or early
    order: int  # the first group of the same order
    first_link: int
    links: int
    relation: int  # to the batch that is being placed: AWAITED, WAITING or 0
    made: int
    trial_made: int
    complete: float  # of the order, while its lateness is worked out


class LinkRecord:
    """Another group, whose order this one's waits for, or the other way round."""

    group: int
    relation: int


class StageRecord:
    first_step: int
    steps: int
    tied_to: int  # the earlier stage whose unit it uses, or NONE
    duration: float  # the longest that a new batch is given


class StepRecord:
    unit: int
    link: int
    setup: float
    load: float
    transfer: float
    discharge: float
    min_wait: float
    max_wait: float
    shortest: float
    longest: float
    useful: float  # a batch that has to wait goes on being processed up to this duration
    shared_duration: float
    kept_duration: float  # the shared duration before a move
    expense: float
    first_point: int  # of its curve, or NONE
    levels: int  # at each point of its curve
    first_tank: int
    tanks: int
    first_need: int
    needs: int
    first_recipe: int
    recipes: int  # to choose from, if any. A duration from 0 to 1 then stands for one of them, and its curve lists them
    waits_for_prices: bool
    stores: bool  # unlimited storage follows
    pausable: bool
    shared: bool
    gives_amount: bool


class RecipeRecord:
    duration: float
    first_need: int
    needs: int


class UnitRecord:
    """A unit or a tank. Its timeline lists its tasks in sequence."""

    ready: float
    first_closure: int
    closures: int
    first_pair: int  # of its changeover matrix, or NONE
    in_ring: bool
    clean_every: int  # 0 if it has no periodic cleaning
    periodic_cleaning: int  # among the cleanings
    begun_cleaning: float  # when replanning, the start of one after the work that has begun. Otherwise negative
    first_entry: int  # of its timeline
    entries: int
    final_cleaning: int
    final_start: float
    best_final_cleaning: int
    best_final_start: float


class PairRecord:
    """The cleaning methods from one product to another. A forbidden pair has none."""

    first_cleaning: int
    cleanings: int


class CleaningRecord:
    time: float
    expense: float
    first_need: int
    needs: int


class ResourceRecord:
    first_limit: int  # among the levels
    limits: int
    first_price: int
    prices: int
    peak_price: float
    first_cell: int  # of its grid, or NONE
    peak: float  # of the claims so far, if it has a price or a grid
    trial_peak: float  # of a whole trial
    current_peak: float
    cap: float  # which the search chooses, to lower the peak
    kept_cap: float  # before a move
    best_cap: float


class LevelRecord:
    """One step of a limit or a price."""

    since: float
    value: float


class CellRecord:
    load: float
    limit: float


class ProfileCellRecord:
    """One cell of a load that follows a profile. A last one, with no load, marks its end."""

    highest: float
    drawn: float  # before the cell


class NeedRecord:
    resource: int
    amount: float  # at its peak
    first_cell: int  # of its profile
    cells: int  # none for a constant load
    drawn: float  # by a whole profile


class PeriodRecord:
    since: float
    until: float


class YieldRecord:
    amount: float
    expense: float


class ClaimRecord:
    need: int
    resource: int
    amount: float
    since: float
    until: float
    latest: float  # the last end of this claim and all before it
    peak_before: float


class BatchRecord:
    """Batches come in pairs, 2n and 2n + 1: one holds the current times while the other holds a trial's."""

    group: int
    lead: float  # under earliness, how long before its due date it may be complete
    current: bool
    complete: float
    expense: float  # apart from the task that gives the amount
    amount_task: int


class TaskRecord:
    # What the search chooses.
    choice: int  # among the stage's steps, or ANY_UNIT
    duration: float  # the least
    holds: bool  # the batch waits in the unit, though a tank or storage could take it
    cleans: int  # when its unit gets a periodic cleaning before it
    method: int  # of the changeover before it
    method_after: int
    start_from: float  # it waits for a better price
    # What placing works out.
    step: int
    recipe: int  # or NONE
    has_waited: bool  # `start_from` has held it back
    product: int
    sequence: int  # of placing
    not_before: float
    taken: float
    enters: float
    start: float
    first_end: float  # after the duration that the search chose
    last_end: float  # up to which a batch that has to wait goes on being processed
    end: float  # between those two
    processing: float  # the duration that the search chose, within the step's range
    departs: float
    leaves: float
    last_leaves: float  # at the latest, to be out of the way of the unit's next task
    entry: int  # in its unit's timeline, when it was added
    previous: int  # the neighbours then
    following: int
    is_cleaned: bool  # a periodic cleaning came before it when it was added
    pays_cleaning: bool  # that cleaning was not there before
    cleaned_from: float
    cleaning: int
    cleaning_start: float
    cleaning_after: int  # to the following task, if there was one
    cleaning_after_start: float
    tank: int  # through which the batch came
    tank_entry: int
    claims: int  # how many there were before it


class ScoreRecord:
    objective: float  # more is better
    makespan: float
    violation: float  # of all but the horizon, as a time
    penalty: float  # what the objective loses by demands that may be missed
    shortage: float  # by how much they are, as a time
    final_expense: float  # of the changeovers to idle, and the charges on peaks


class SearchRecord:
    random: int
    work: int  # about the number of tasks placed
    work_limit: int
    trials: int
    accepted: int
    temperature: float
    cooling: float  # a factor for each period
    horizon_price: float
    violation_price: float
    shortage_price: float
    least_price: float
    price_step: float  # a share
    slack_share: float  # of the horizon's price, earned by ending early
    window: int  # batches after a move whose delay stands for that of the rest
    frozen: int  # leading batches that keep their times
    count: int
    placed: int  # leading batches that are in the timelines
    claims: int
    focus: int  # the position near which moves are made
    trial_count: int
    most_count: int  # during the move
    first_changed: int
    unchanged_tail: int
    counts_changed: bool
    shared_step: int  # whose duration the move has changed, or NONE
    capped_resource: int  # whose cap the move has changed, or NONE
    best_count: int  # NONE until a schedule keeps every rule
    best_objective: float


class Arrays(NamedTuple):
    plant: Vector[PlantRecord]
    search: Vector[SearchRecord]
    products: Vector[ProductRecord]
    groups: Vector[GroupRecord]
    links: Vector[LinkRecord]
    stages: Vector[StageRecord]
    steps: Vector[StepRecord]
    units: Vector[UnitRecord]
    pairs: Vector[PairRecord]
    cleanings: Vector[CleaningRecord]
    recipes: Vector[RecipeRecord]
    needs: Vector[NeedRecord]
    resources: Vector[ResourceRecord]
    levels: Vector[LevelRecord]
    cells: Vector[CellRecord]
    profiles: Vector[ProfileCellRecord]
    closures: Vector[PeriodRecord]
    curves: Vector[YieldRecord]
    tanks: Vector[int]
    move_table: Vector[int]  # each kind of move, as often as it is to be drawn
    sequence: Vector[int]  # the batches in the sequence of placing, then the spare ones
    trial: Vector[int]
    batches: Vector[BatchRecord]
    tasks: Vector[TaskRecord]
    timelines: Vector[int]
    claims: Vector[ClaimRecord]
    sums: Vector[YieldRecord]  # by price level; the last holds the expenses that depend on none
    trial_sums: Vector[YieldRecord]
    scores: Vector[ScoreRecord]  # the current one and the trial's
    best_batches: Vector[BatchRecord]
    best_tasks: Vector[TaskRecord]
