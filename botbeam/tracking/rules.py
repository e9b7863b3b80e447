"""The filter's numbers that are rules or guards, and so are not fitted."""

import math

#: dB for a factor of e in y. Near the scale, it is also dB for a unit of y.
DB_PER_Y = 40 / math.log(10)
TARGET_PATHS = 2
VICTIM_PATHS = 1

# The forecast is made anew after this many ticks, and unread paths are carried for at most so many.
STALE = 0.99
REACH = 16.0
# All that can be forgotten is, within so many ticks.
FORGETS_AFTER = 1e5

# With no `slot_seconds` a slot is a tick, and this many more for each further pilot in it.
PILOT_TICKS = 2.0
# A sweep of over this share of the beams is wide.
WIDE_SWEEP = 0.2
# The bounds of the learnt factor on a slot's ticks.
PACE = (0.1, 10.0)
# It rises while paths are faster than this share of the fastest velocity, or the residual is
# renewed faster than this, until a gap is nearly its longest. It falls while both are under `IDLE`
# times that, at a share of the rate at which it rises.
STRAINED_SPEED = 0.4
STRAINED_RENEWAL = 0.3
NEARLY = 0.99
IDLE = 0.05
EASING = 0.05
# Its logarithm is drawn back to 0 with this weight, against a strain's of at most 1.
PACE_RETURN = 0.1

# Readings are tame within about ±43 dB of the scale, and the scale within ±120 dB of the anchor.
LOWEST = 0.08
HIGHEST = 12.0
SCALE_RANGE = 1e3
# What is kept of a reading in which nothing was heard.
NO_LEVEL = 1e-9
# A faint reading is a whole strike where the forecast was this loud. Elsewhere it is likely a null.
EXPECTED = 0.7
NULL_STRIKE = 1 / 32
# So many strikes start a user afresh, if that moves its scale this far.
STRIKES = 3.0
RESTART_DB = 20.0

# The bounds of what adapts, as (least, most).
BACKGROUND = (0.05, 30.0)
CLUTTER = (1e-4, 1.0)
SPREAD = (3e-3, 1.0)
RENEWAL = (3e-4, 0.7)
NOISE = (3e-4, 0.1)
HISS = (0.2, 1.35)
MISFIT = (1e-3, 0.3)
NERVE = (1.0, 5.0)
# The relative variance in y of a good receiver's gain error, about half a dB.
RECEIVER = 1e-3
# A quiet probe is clear of the noise once it has this many times its power.
BURIED = 3.0
# Any nearer to 1, and float32 would lose the chance that a path is clear.
MOST_BLOCKED = 0.9999
BACKGROUND_VAR = 0.4
BACKGROUND_DRIFT = 2e-4
BACKGROUND_WEIGHT = 0.35
# The doubt at which a beam is half new, and the squared surprise at which a reading half shocks.
NOVELTY = 0.4
SHOCK = 50.0
# The share of the residual that no two beams have in common.
OWN = 0.005
# Where the residual is renewed more slowly than this, so little changes that motion matters less.
QUIET = 0.005
# However calm it is, this share of the hazards remains.
LEAST_PACE = 0.01
# The beams that a report leaves out were under its weakest, give or take its rounding.
REPORT_SLACK = 1.1
# Noise alone scatters a still victim's bounds by up to this factor.
BOUND_SCATTER = 1.25
# Such a bound takes at most this share of a forecast's variance. Of a level that contradicts it,
# so many σ count, and of a reading over it this share.
MOST_BOUNDED = 0.95
MOST_CONTRADICTED = 2.0
MOST_BREACHED = 0.5
# Of a report's beams with the same level, each is about this much weaker than the one before it.
RANK_DB = 0.5
# The most that a 5G receiver must take, in dBm: 3GPP TS 38.101-2, clause 7.4.
LOUDEST_DBM = -25.0
# A reading that is older than the beliefs is noisier by this for each tick.
STALENESS = 2e-3

# The weight of each reading in `breach`.
BREACH_RATE = 0.07
# The least `breach` of a victim whose reports have set a bound. It keeps out subnormal numbers too.
LEAST_BREACH = 1e-12

# A victim's steady floor is at most this share of its limit's power.
MOST_STEADY = 0.75
# The floor is moved once it is off by this share. A level keeps at least that of its power.
FLOOR_SLACK = 0.02
LEAST_KEPT = 0.1
# Beliefs move on at most so many ticks with a reading. The rest of a long slot is their lag.
LONGEST_SPAN = 8.0

UNSEEN_CEILING = 1e6
# For about so many ticks, a path that has gone is looked for where it was.
RECALLED = 1000.0
# A reading that is so many times the highest ceiling is of a new channel.
OUTGROWN = 2.0
# No reading shows more than this share of a path on another beam.
MOST_LEAK = 0.97
# The calm at which a channel is half taken as still. A still one is searched in full, at a worth
# that outweighs any signal.
CALM_TICKS = 45.0
FULL_SEARCH = 3.0
# If no beam has this chance of complying, the choice goes by harm, at this weight.
HOPELESS = 0.3
HOPELESS_WEIGHT = 12.0
# No harm counts as less than this share of a limit.
LEAST_HARM = 0.1
# The worth of a pilot that would show just where one of a site's users is.
CLUE = 0.5
# Each comparison with the challenger keeps this share of the earlier ones, and counts for at most
# so many dB. Once it is that far behind, or with fewer pilots than these, they are compared in
# every other sweep.
EDGE_KEPT = 0.9
MOST_EDGE_DB = 3.0
SPARE_PILOTS = 4
# A challenger that is read again gives way to the sweep's best, unless that is over the first
# number of dB under its own earlier level, as in a blockage. That level then sinks by the second,
# and is at most the third over the sweep's best.
FALL_DB = 3.0
SINKING_DB = 0.5
DEEPEST_FALL_DB = 25.0
# It is not looked at while paths with less misfit move this many beamwidths between sweeps.
OUTRUNNING = 0.12
GOOD_FIT = 0.02
# It is no rival if its chance of complying is this much under the favourite's.
RISKIER = 0.1
# The worth of a pilot that a comparison needs. It outweighs all but a dead beam's bar.
CHALLENGE = 100.0
TIE_SIZE = 1e-4
# A beam is rested once it has missed this many probes more than working beams do. The rest lasts
# for some probes, doubles with each further miss, and bars the beam by more than any bonus.
MISSES = 2.5
REST = (16.0, 1024.0)
DEAD = 1e3
# For `limit="average"`. The excess is the amplitude over its limit, less 1.
DUAL_STEP = 0.05
DUAL_BOUND = 20.0
LARGEST_EXCESS = 30.0
# The bounds of the logarithm of a budget's price.
LOG_PRICE = (-3.0, 6.0)
# Where no bucket stops a run of violations, the price starts this many times as high.
UNREAD_PRICE = 14.0
# Noise alone often reads a beam that is just under its limit up to this far over it.
AUDIT_SLACK_DB = 1.0
# No sound user's numbers add up to this.
SOUND = 1e18
# A limit that moves farther has its victim learnt anew, on the new scale.
LIMIT_LEEWAY_DB = 6.0
