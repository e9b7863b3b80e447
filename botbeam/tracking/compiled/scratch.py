"""Names for the rows of working space. Each function has its own names for the same rows."""

from typing import Any, NamedTuple

from botbeam.tracking.blocks import WORK_ROWS


class Moving(NamedTuple):
    keeping: int
    swerving: int
    strengths: int
    near: int
    far: int
    level_sum: int
    square_sum: int
    blocked_sum: int
    # These hold their row twice, which makes it circular.
    levels: int
    squares: int
    hidden: int
    leaving: int


class Explaining(NamedTuple):
    firsts: int
    seconds: int
    loudness: int
    ones: int
    twos: int
    listed: int


class Weighing(NamedTuple):
    # Each holds one number for a path, and then one for each as the other's rival.
    density: int
    under: int
    # The second path's lie `PATH_ROWS` further on.
    pdf: int
    cdf: int
    errors: int
    variances: int
    shares: int


class Learning(NamedTuple):
    gain: int
    shared: int


class Choosing(NamedTuple):
    # An outlook's.
    signal: int
    spread: int
    search: int
    due: int
    harm: int
    clue: int
    # The choice's own.
    cost: int
    lesson: int
    waived: int
    bar: int
    scores: int
    likeness: int
    ranks: int


class Lasting(NamedTuple):
    """These are kept through calls of the functions above."""

    rest: int
    bounding_lobes: int
    path: int
    path_var: int


def _numbered(names: Any, first: int = 0) -> Any:
    return names(*range(first, first + len(names._fields)))


MOVING: Moving = _numbered(Moving)
EXPLAINING: Explaining = _numbered(Explaining)
WEIGHING: Weighing = _numbered(Weighing)
LEARNING: Learning = _numbered(Learning)
CHOOSING: Choosing = _numbered(Choosing)
LASTING: Lasting = _numbered(Lasting, WORK_ROWS - len(Lasting._fields))
PATH_ROWS = len(WEIGHING) - WEIGHING.pdf
