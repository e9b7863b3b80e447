"""The 95% interval of a mean."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit


def half_interval(samples: ArrayLike) -> np.ndarray:
    """Student's `t(0.975, n − 1)·s/√n`, for `samples [n, ...]` that are independent, with n ≥ 2."""
    values = np.asarray(samples, float)
    count = len(values)
    return stdtrit(count - 1, 0.975) * values.std(0, ddof=1) / math.sqrt(count)
