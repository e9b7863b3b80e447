"""A site's numbers that are rules or guards, and so are not fitted. Levels are in y."""

#: A longer log has its alike sweeps merged, down to so many states.
MOST_STATES = 1024
# A state has so many ways on along its passes, and so many alike states in other passes.
AHEAD = 6
ALIKE = 8
# In one sweep's time a user stays, or moves on by one sweep or by two, with these chances.
STRIDES = (0.15, 0.7, 0.15)
# The chance, in that time, of going on as an alike state does.
HOP = 0.15
# At the end of a pass, this share leaves for the start of another.
LEAVING = 0.5
# A level that is only known to be under a bound has these shares of it as its mean and its σ.
UNDER_MEAN = 0.6
UNDER_SIGMA = 0.25
# The floor is this quantile of the log, and at least that share of the usual peak.
FLOOR_QUANTILE = 0.02
LEAST_FLOOR = 0.02
# However near the floor a level is, this share of it follows the user's gain.
LEAST_SIGNAL = 0.2
# Levels are held within this many times the usual peak.
LOUDEST = 100.0

# The variance of a user's gain against the log, which is 1.5 dB.
GAIN_VAR = 0.0075
# The bounds of that gain, and the least share of its variance that one reading leaves.
GAINS = (-0.9, 9.0)
LEAST_DOUBT_KEPT = 0.1
# The chance, in a sweep's time, that the user turns up anywhere.
JUMP = 0.003
# A state with less mass is not moved on.
LEAST_MASS = 2e-5
# At most so many sweeps are stepped through. A longer wait forgets.
MOST_MOVES = 8
# A forecast is made from so many states, drawn evenly from the masses.
SAMPLES = 32
# What differs between visits, and a reading's noise, are in the true level by these shares.
TRUE_VARIANCE = 0.5
TRUE_NOISE = 0.1
# The σ that a report's rounding adds, as a share of the level. Its bound errs by the next.
ROUNDING = 0.035
BOUND_SIGMA = 0.09
# The chance that it is broken anyway.
BROKEN_BOUND = 0.01
# A report of n beams is sure to name a state's strongest, if that has at most this · n rivals.
RIVALS = 1.2
# A reading that is older than the beliefs has this much more relative variance for each sweep.
STALENESS = 0.01
# No reading is less likely than this, under either belief.
LEAST_DENSITY = 1e-12

# Of the log-odds for the site, so much is kept at each call. They and a reading's say are bounded.
TRUST_KEPT = 0.88
MOST_ODDS = 3.0
MOST_EVIDENCE = 3.0
