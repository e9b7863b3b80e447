"""A whole run of one tracker, without leaving compiled code."""

import math
from typing import NamedTuple

import numpy as np

from botbeam.tracking import calls
from botbeam.tracking.compiled.calls import call
from botbeam.tracking.compiled.rows import entry
from botbeam.tracking.compiled.views import link_in

#: The run loop's three protocols, and then pilots that someone else chooses: all beams in turn, or
#: always the same evenly spaced ones.
PROBING, SOUNDING, REPORTING, SWEPT, FIXED = range(5)


class Script(NamedTuple):
    """What a radio will measure. A round is a slot in which it does: one in `every`."""

    protocol: int
    count: int  # type: ignore[assignment]
    every: int
    delay: int
    #: `[rounds, beams, users]`, or for reports `[rounds, users, count]`.
    levels_db: np.ndarray
    #: For reports, the beams of those levels.
    named: np.ndarray
    #: `[slots, users, 3]`, where the power may be lowered and `levels_db` are the true ones: the
    #: receiver's noise as a complex amplitude, and its gain error in dB. Otherwise empty.
    errors: np.ndarray


@entry
def episode(
    shared: np.ndarray,
    block: np.ndarray,
    space: np.ndarray,
    script: Script,
    beams: np.ndarray,
    levels: np.ndarray,
    backoffs_db: np.ndarray,
    among: np.ndarray,
    chosen: np.ndarray,
    lowered_db: np.ndarray,
) -> None:
    """Fills in `chosen [slots]`, the beams named for data, and `lowered_db`, their back-offs.

    The four arrays before them are room for a call's, with one back-off and an empty `among`.
    """
    link = link_in(shared, block, space, 0)
    protocol = script.protocol
    (_, size, users) = script.levels_db.shape
    # Numba would compile `call` once more for each literal integer.
    zero = len(among)
    full_power = backoffs_db[:0]

    def do(what: int, beams: np.ndarray, lowered: np.ndarray, user: int, number: int) -> None:
        call(
            shared,
            block,
            space,
            zero,
            zero + what,
            beams,
            levels,
            lowered,
            among,
            zero + user,
            zero + number,
            zero,
            0.0,
        )

    for slot in range(len(chosen)):
        round, due = divmod(slot - script.delay, script.every)
        due = round >= 0 and not due
        if protocol == REPORTING and due:
            for user in range(size):
                for i in range(script.count):
                    levels[i, 0] = script.levels_db[round, user, i]
                do(calls.REPORT, script.named[round, user], full_power, user, script.delay)
        chosen[slot] = link.picks.probe if protocol == PROBING else link.picks.held
        backoffs_db[0] = 0.0
        if link.terms.budget:
            beams[0] = calls.OWN_CHOICE
            do(calls.GRANT, beams[:1], backoffs_db, 0, 0)
        lowered_db[slot] = backoffs_db[0]
        silent = backoffs_db[0] == math.inf
        if protocol == REPORTING or not due or (silent and protocol == PROBING):
            do(calls.SKIP, beams, full_power, 0, 1)
            continue
        for i in range(script.count):
            beams[i] = chosen[slot] if protocol == PROBING else (round * script.count + i) % size
            if protocol == FIXED:
                beams[i] = (2 * i + 1) * size // (2 * script.count)
        if protocol == SOUNDING:
            do(calls.SWEEP, beams, full_power, 0, 0)
        for i in range(script.count):
            for user in range(users):
                levels[i, user] = script.levels_db[round, beams[i], user]
                if len(script.errors):
                    e = script.errors[slot, user]
                    sent = 10 ** ((levels[i, user] - backoffs_db[0]) / 20)
                    levels[i, user] = 20 * math.log10(math.hypot(sent + e[0], e[1])) + e[2]
        if protocol == PROBING:
            do(calls.PROBES, beams, backoffs_db, 0, 0)
        else:
            do(calls.PILOTS, beams, full_power, 0, 0)
