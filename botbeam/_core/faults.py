"""The one check of a call's beams and levels, for Python values, tensors and C alike."""

import enum
import functools
import math
import sys
from collections.abc import Callable

import numpy as np

from botbeam._core.units import DIFFERENTIAL_CODES, RSRP_CODES, STEP_DB
from botbeam._runtime.compiled import compiled, prepare

MOST_AGE = 10**9
_WIDEST_DIFFERENTIAL_DB = STEP_DB * DIFFERENTIAL_CODES[1]


class Fault(enum.IntEnum):
    """Why a call was refused. C programs get these numbers, so they never change."""

    NONE = 0
    BEAM = 1
    REPEATED = 2
    TOO_HIGH = 3
    NEGATIVE = 4
    DIFFERENTIALS = 5
    NOT_AMONG = 6
    USER = 7
    AGE = 8
    COUNT = 9
    BACKOFF = 10
    # Python raises its own errors for these, before any call.
    NULL = 11
    SETTING = 12
    HAS_BUDGET = 13
    NO_BUDGET = 14
    CODE = 15
    LINK = 16


# Compiled code takes plain numbers.
OK, BEAM, REPEATED, TOO_HIGH, NEGATIVE, DIFFERENTIALS, NOT_AMONG, USER, AGE, COUNT, BACKOFF = range(
    11
)
NULL, SETTING, HAS_BUDGET, NO_BUDGET, CODE, LINK = range(11, len(Fault))
#: What levels are: only beams are checked, dB, powers or amplitudes, amplitudes with a sign, or a
#: 5G report's codes.
UNCHECKED, DECIBELS, LINEAR, SIGNED, CODES = range(5)
_LARGEST = sys.float_info.max
#: The lowest and the highest of each. Any more dB would overflow as a power.
RANGES = ((-math.inf, math.inf), (-math.inf, 3_000.0), (0.0, _LARGEST), (-_LARGEST, _LARGEST))


@compiled(allocates=False)
def fault_of(
    beams: np.ndarray, levels: np.ndarray, among: np.ndarray, size: int, kind: int, report: bool
) -> int:
    """For one link's `beams [count]` of a codebook of `size`, and their `levels [count, users]`.

    A report names each beam once, and only those of `among [size]`, unless that is empty.
    """
    for i in range(len(beams)):
        if not 0 <= beams[i] < size:
            return BEAM
    fault = _code_fault(levels) if kind == CODES else _level_fault(levels, kind)
    if fault or kind == UNCHECKED or not report:
        return fault
    for i in range(len(beams)):
        for j in range(i):
            if beams[i] == beams[j]:
                return REPEATED
        if len(among) and not among[beams[i]]:
            return NOT_AMONG
    return DIFFERENTIALS if kind == DECIBELS and _are_differentials(levels) else OK


@compiled(allocates=False)
def _level_fault(levels: np.ndarray, kind: int) -> int:
    lowest, highest = RANGES[kind]
    for i in range(len(levels)):
        for user in range(levels.shape[1]):
            if levels[i, user] > highest:
                return TOO_HIGH
            if levels[i, user] < lowest:
                return NEGATIVE
    return OK


@compiled(allocates=False)
def _code_fault(codes: np.ndarray) -> int:
    for i in range(len(codes)):
        lowest, highest = DIFFERENTIAL_CODES if i else RSRP_CODES
        if not lowest <= codes[i, 0] <= highest or codes[i, 0] != np.floor(codes[i, 0]):
            return CODE
    return OK


@compiled(allocates=False)
def _are_differentials(levels: np.ndarray) -> bool:
    """Whether a level in dBm is followed by small whole numbers that would drown it."""
    if not levels.shape[1]:
        return False
    drowned = False
    for i in range(1, len(levels)):
        step = levels[i, 0]
        if abs(step) > _WIDEST_DIFFERENTIAL_DB or step - np.floor(step) > 0:
            return False
        drowned |= step > levels[0, 0] + _WIDEST_DIFFERENTIAL_DB
    return drowned and -math.inf < levels[0, 0] < -_WIDEST_DIFFERENTIAL_DB


@compiled(allocates=False)
def _first_fault(
    beams: np.ndarray, levels: np.ndarray, among: np.ndarray, size: int, kind: int, report: bool
) -> int:
    for link in range(len(beams)):
        fault = fault_of(beams[link], levels[link], among[link], size, kind, report)
        if fault:
            return fault
    return OK


@functools.cache
def batch_check() -> Callable[..., int]:
    """`fault_of` for arrays that begin `[links]`."""
    arrays = np.zeros((1, 1), np.int64), np.zeros((1, 1, 1)), np.zeros((1, 0), bool)
    return prepare(_first_fault, *arrays, 0, 0, False)
