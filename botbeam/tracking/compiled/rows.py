"""Small operations on numbers and on padded rows."""

import math

import numpy as np

from botbeam._runtime.compiled import compiled
from botbeam.tracking.compiled.lanes import blocks, highest, larger, zeros
from botbeam.tracking.layout import LANES

#: Compiles a function that cannot allocate, and that only compiled code calls.
lean = compiled(allocates=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)
#: The same, for one that Python calls.
entry = compiled(allocates=False, no_cfunc_wrapper=True)


@lean
def clamp(value: float, least: float, most: float) -> float:
    return min(max(value, least), most)


@lean
def share(dose: float) -> float:
    """What a rate, times a time, changes: about that while it is small, and never all."""
    return dose / (1 + dose)


@lean
def fill(row: np.ndarray, value: float) -> None:
    for i in blocks(len(row)):
        row[i] = value


@lean
def top_of(row: np.ndarray, padded: int) -> float:
    tops = zeros(row) - math.inf
    for i in blocks(padded):
        tops = larger(row[i], tops)
    return highest(tops)


@lean
def best_of(row: np.ndarray, count: int) -> int:
    """The first of the largest among `count` numbers. The padding after them is overwritten."""
    padded = count + -count % LANES
    for i in range(count, padded):
        row[i] = -math.inf
    top = top_of(row, padded)
    for i in range(count):
        if row[i] == top:
            return i
    return 0


@lean
def mix(rows: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """`out = weights @ rows`, four rows at a time to spare loads and stores."""
    length = rows.shape[1]
    fill(out[:length], 0.0)
    for r in range(0, len(rows), 4):
        w0 = weights[r]
        w1 = weights[r + 1]
        w2 = weights[r + 2]
        w3 = weights[r + 3]
        r0 = rows[r]
        r1 = rows[r + 1]
        r2 = rows[r + 2]
        r3 = rows[r + 3]
        for i in blocks(length):
            out[i] += w0 * r0[i] + w1 * r1[i] + w2 * r2[i] + w3 * r3[i]
