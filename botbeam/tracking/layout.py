"""What a link remembers, by name. `blocks.py` says where in its block of memory each part lies.

Levels are kept as `y = √(amplitude / anchor)`, the fourth root of power. Fading is then nearly
Gaussian, a null is just 0, and a path's level is the product of its own and its beam's gain.

Time is kept in ticks. A tick is the time in which a channel changes a little: a slot, where slots
are long, or many, where they are short.

Saved beliefs are these rows in this order. So a new row of `Beams` or `Scalars` comes last, and 0
must be a sound start for it.
"""

from typing import Generic, NamedTuple, TypeVar

#: A tensor in the plain filter, and a row's number in the compiled one.
Row = TypeVar("Row")

#: Rows of cells, beams and ranks are padded to a multiple of this, the compiled step's vector.
LANES = 8


class Cells(NamedTuple, Generic[Row]):
    """For each path, and each direction that it may come from."""

    mass: Row  # the chance that the path is here
    level: Row  # its level if so
    level_var: Row
    blocked: Row  # the chance that it is then blocked


class Beams(NamedTuple, Generic[Row]):
    """For each user and beam, as of the user's last reading."""

    path: Row  # what the paths and the background explain
    path_var: Row
    residual: Row  # the GP's mean
    doubt: Row  # its variance, as a share of its prior's
    own: Row  # the variance explained of the part that a beam shares with no other
    home: Row  # the residual's slow average, to which it returns
    ceiling: Row  # how strong a path could still hide here; for a victim, its reports' bound
    covered: Row  # the most that any reading would have shown of a path here
    heard: Row  # the last reading, however far off the scale, or 0
    peak: Row  # the target's highest level that was seen here of late
    probed: Row  # the last reading by a probe or a pilot, or 0


class Forecast(NamedTuple, Generic[Row]):
    """For each user and beam. `doubt` is 0 on a beam just read, and 1 on one never read."""

    mean: Row
    variance: Row
    doubt: Row


class Scalars(NamedTuple, Generic[Row]):
    """For each user. A fresh start keeps those before `scale`."""

    anchor_db: Row  # the level at which y is 1; NaN until the target is heard
    limit_db: Row  # -inf for the target
    dual: Row  # for `limit="average"`
    scale: Row  # the level that matters: the target's peak, or a victim's limit
    lag: Row  # the ticks by which these beliefs are behind the forecast
    background: Row  # the level far from any path
    background_var: Row  # of its logarithm
    hiss: Row  # the receiver's noise floor, over the background
    lobe_misfit: Row  # the relative variance of readings about a path
    clutter: Row  # and about the background
    spread: Row  # the residual's prior variance, over scale²
    renewal: Row  # the share of the residual that is new in each tick
    noise: Row  # what else a reading holds that the next will not, over scale²
    nerve: Row  # a factor on a victim's forecast variance, by how its readings have fallen
    last_error: Row  # in σ, or 0 if several beams were read at once
    last_beam: Row
    calm: Row  # about how many ticks nothing was seen to change
    moving: Row  # the chance that the paths move
    speed: Row  # in beamwidths a tick
    spare: Row  # the weaker path, which is the one more readily replaced
    readings: Row  # how many there have been since the start
    strikes: Row  # the weight of the wild readings in a row
    fade: Row  # a factor on `explained`, which the compiled step has yet to apply
    breach: Row  # the mean squared share by which a victim's readings top their bounds, if any
    steady: Row  # the power, y⁴, that lies under every reading; all other levels are over it


class Terms(NamedTuple, Generic[Row]):
    """For each link: what its user has said of the radio, and of how to choose."""

    caution: Row
    averaging: Row  # 1 for `limit="average"`
    slot_ticks: Row  # how many ticks a slot was said to be, or 0
    switch_delay: Row
    switch_cost: Row
    floor_db: Row  # NaN where it is to be learnt
    budget: Row  # 0 for none
    burst: Row
    slot_sweeps: Row  # how many of a site's sweeps a slot lasts


class Ledger(NamedTuple, Generic[Row]):
    """For each link: its clock, and its accounts."""

    waiting: Row  # the ticks that have passed since the forecast
    unread: Row  # the slots since the target was last read
    gap: Row  # how many slots there usually are between two such readings, or 0 before any
    usual_misses: Row  # how often a working beam is missing before it is read
    answered: Row  # 0 if the target's level was missing from the last probe
    tokens: Row  # the violations that the budget still has room for
    log_price: Row  # the budget's dual variable
    chance: Row  # that the picked transmission breaks a limit
    asked: Row  # how many transmissions were handed out in this slot
    blind: Row  # the slots since every victim's reading of a transmission last came
    feedback: Row  # whether the data beam is measured: `UNKNOWN`, `READ`, `UNREAD` or `NEVER`
    sounded: Row  # 1 once pilots or a report have come
    lapsed: Row  # 1 once a transmission has waited the whole reading delay in vain
    named: Row  # how many transmissions of this slot's answer are fixed
    room: Row  # and how many of them the tokens allowed, when it was first asked for
    pace: Row  # the factor by which slots have turned out to hold more change than was thought
    pilots: Row  # how many the target's last timely readings were, or 0 if they were no pilots
    challenger_db: Row  # the level that the challenger is remembered for, or `NO_CHALLENGER`
    edge: Row  # a fading sum of the dB by which the challenger has read over the favourite
    compared: Row  # 1 if the last pilots held both


class Standing(NamedTuple, Generic[Row]):
    """For each link and beam."""

    allowed: Row  # 1 or 0
    misses: Row  # the probes in a row from which the target's level was missing
    rest: Row  # for how many more probes it is left alone on that account
    ties: Row  # seeded numbers from 0 to 1


class Picks(NamedTuple, Generic[Row]):
    """For each link, as whole numbers."""

    held: Row  # the beam for data only
    probe: Row  # the beam to probe
    step: Row  # with a budget, the place of the power in the back-offs, or `SILENT`
    last: Row  # the beam that was last probed
    challenger: Row  # the beam that has lately been best by its readings alone
    favourite: Row  # the beam for data by the beliefs alone, or the challenger if that is no rival


class Recall(NamedTuple, Generic[Row]):
    """For each user of a site."""

    lag: Row  # the sweeps by which its whereabouts are behind the forecast
    doubt: Row  # the variance of its gain
    odds: Row  # the log-odds that the site forecasts it better than the blind filter does


class Recalled(NamedTuple, Generic[Row]):
    """For each user and beam: what the site adds to an outlook."""

    level: Row  # over the target's peak, or over a victim's limit
    spread: Row
    clue: Row  # the share of a reading's variance that would show where the user is
    weight: Row  # against the blind filter's; 0 where the log lacks the beam


class Marks(NamedTuple, Generic[Row]):
    """For each of a site's states."""

    shares: Row  # of the log's sweeps
    starts: Row  # of its passes' first sweeps
    ends: Row  # the chance of leaving for one of those, in a sweep's time
    peak: Row  # the strongest beam's level
    rivals: Row  # how many beams are within about a dB of it
    x: Row  # in metres from the site's centre
    y: Row
    z: Row


class SiteFacts(NamedTuple, Generic[Row]):
    reference_db: Row  # the level at which a site's y is 1
    floor: Row
    scatter: Row  # the usual squared distance between alike states
    x: Row  # the centre
    y: Row
    z: Row


# The rows' numbers.
CELL = Cells(*range(len(Cells._fields)))
BEAM = Beams(*range(len(Beams._fields)))
FORECAST = Forecast(*range(len(Forecast._fields)))
USER = Scalars(*range(len(Scalars._fields)))
TERM = Terms(*range(len(Terms._fields)))
LEDGER = Ledger(*range(len(Ledger._fields)))
STAND = Standing(*range(len(Standing._fields)))
PICK = Picks(*range(len(Picks._fields)))
RECALL = Recall(*range(len(Recall._fields)))
RECALLED = Recalled(*range(len(Recalled._fields)))
MARK = Marks(*range(len(Marks._fields)))
FACT = SiteFacts(*range(len(SiteFacts._fields)))
#: After a victim's `Recalled` comes its chance of complying at each power step.
COMPLIES = len(RECALLED)
#: A user's whereabouts: the chance that it is at each state, and its gain against the log if so.
MASS, GAIN = 0, 1
#: A state's two rows of beams.
LEVEL, VARIANCE = 0, 1
#: After a path's `Cells` come the sum of its velocities' rows, and then those rows.
MOVED, MOVES = len(CELL), len(CELL) + 1
#: A user has a forecast for this slot, and one for when a switch would take effect.
NOW, LATER = 0, 1
#: For each of the last slots: the transmissions that hold a token, and their chances of breaking
#: a limit. From `MISSING` on comes a row for each victim: how many of them it has yet to read.
OWED, OWED_CHANCE, MISSING = 0, 1, 2
#: The rows of a slot's answer: the beams, and their places in the back-offs.
NAMED_BEAM, NAMED_STEP = 0, 1
SILENT = -1
NO_CHALLENGER = -1e9
#: `UNREAD` is inferred, and ends with the first transmission that is read. `NEVER` is declared.
UNKNOWN, READ, UNREAD, NEVER = 0, 1, 2, 3
