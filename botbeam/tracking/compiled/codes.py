"""`plain.codes`, for one link."""

import math

import numpy as np

from botbeam._core.units import CODE_ZERO_DBM, DIFFERENTIAL_CODES, RSRP_CODES, STEP_DB
from botbeam.tracking import rules
from botbeam.tracking.compiled.rows import lean
from botbeam.tracking.compiled.views import Link, user_of


@lean
def decode(link: Link, user: int, codes: np.ndarray) -> float:
    """Turns `codes [count, 1]` into levels, and returns the bound on the other beams."""
    limit_db = user_of(link, user).scalars.limit_db
    top = codes[0, 0] + CODE_ZERO_DBM + 1
    if user and codes[0, 0] == RSRP_CODES[1]:
        top = max(rules.LOUDEST_DBM, limit_db + STEP_DB)
        for i in range(1, len(codes)):
            if codes[i, 0] < DIFFERENTIAL_CODES[1]:
                top = max(top, limit_db + STEP_DB * codes[i, 0] + STEP_DB)
    under_db = math.inf
    for i in range(len(codes)):
        upper = top - STEP_DB * codes[i, 0] * (i > 0)
        if i and codes[i, 0] == DIFFERENTIAL_CODES[1]:
            codes[i, 0] = math.nan
            under_db = upper
        elif user and upper > limit_db:
            codes[i, 0] = upper
        else:
            codes[i, 0] = upper - 0.5 - STEP_DB / 2 * (i > 0)
    return under_db
