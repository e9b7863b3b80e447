"""The two blocks of memory: the tables, which links share, and each link's own state.

Both are plain bytes. The tables begin with a directory of every part's place and shape, so that
compiled code needs nothing but the two blocks, from Python or from C.
"""

import math
from collections.abc import Sequence
from typing import Generic, NamedTuple

import numpy as np
import torch
from torch import Tensor

from botbeam.tracking import rules
from botbeam.tracking.layout import (
    BEAM,
    COMPLIES,
    FORECAST,
    LANES,
    LEDGER,
    MISSING,
    MOVES,
    PICK,
    RECALL,
    STAND,
    TERM,
    USER,
    Row,
)

CACHE_LINE = 64
#: The rows of working space. The most that any compiled function names must fit.
WORK_ROWS = 16


class Tables(NamedTuple, Generic[Row]):
    """A codebook as the filter sees it, padded to `LANES`."""

    lobes: Row  # `[beams, cells]`: the gain in y
    by_cell: Row  # its transpose
    averages: Row  # `[2, beams]`: the mean of `lobes` over the cells, and of its square
    aims: Row  # `[beams]`: the cell at which a beam points
    peaks: Row  # `[beams]`: its gain there
    basis: Row  # `[beams, rank]`: `likeness_basis`
    by_rank: Row  # its transpose
    remainder: Row  # `[beams]`: the variance that the basis leaves out
    births: Row  # `[cells]`, with a mean of 1: where a new path appears
    #: `[velocities, 4]`: a step in the row of cells, the steps in a tick, the prior chance, and
    #: the speed in beamwidths. The first stands still.
    velocities: Row
    constants: Row  # `Filter`
    # A site's. Without one there are no states.
    logged: Row  # `[LEVEL and VARIANCE, beams, states]`
    by_state: Row  # the same, as `[states, 2, beams]`
    ways: Row  # `[states, ways]`: the states to which a sweep's time may lead
    way_chances: Row
    marks: Row  # `[Marks, states]`
    site_facts: Row  # `SiteFacts`


class Group(NamedTuple, Generic[Row]):
    """The state of the target, or of the victims. Each part begins `[users]`."""

    scalars: Row  # `[Scalars]`
    paths: Row  # `[paths, MOVES + velocities, cells]`
    beams: Row  # `[Beams, beams]`
    forecasts: Row  # `[NOW and LATER, Forecast, beams]`
    explained: Row  # `[rank, rank]`: the residual's covariance is `I − fade · explained`
    # With a site.
    whereabouts: Row  # `[MASS and GAIN, states]`
    recall: Row  # `[Recall]`
    recalled: Row  # `[NOW and LATER, COMPLIES + steps, beams]`


class Own(NamedTuple, Generic[Row]):
    """The state of a link's choices."""

    picks: Row  # `[Picks]`
    terms: Row  # `[Terms]`
    ledger: Row  # `[Ledger]`
    backoffs_db: Row  # `[steps]`, from the least
    owed: Row  # `[MISSING + victims, ages]`
    answer: Row  # `[NAMED_BEAM and NAMED_STEP, beams]` with a budget: the latest that was given
    limits: Row  # `[victims]`, in the unit in which readings are told
    standing: Row  # `[Standing, beams]`


class State(NamedTuple, Generic[Row]):
    """A link's block."""

    own: Own[Row]
    target: Group[Row]
    victims: Group[Row]


class Shared(NamedTuple, Generic[Row]):
    """The block of tables. The victims' are the target's own, but for pairs."""

    choice: Row  # `Choice`
    target: Tables[Row]
    victims: Tables[Row]


class Sizes(NamedTuple):
    """The directory's last row."""

    beams: int  # before padding
    sent: int  # the beams that victims tell apart
    each: int  # the first over the second
    victims: int
    work_width: int


class Place(NamedTuple):
    """A part's first byte in its block."""

    offset: int
    dtype: torch.dtype
    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def within(self, block: Tensor) -> Tensor:
        """A view, which keeps the block's leading axes."""
        part = block[..., self.offset : self.offset + self.size]
        return part.view(self.dtype).view(*block.shape[:-1], *self.shape)


# The directory's rows: each part's offset and then its shape. Last come the sizes.
OWN = Own(*range(len(Own._fields)))
GROUP = Group(*range(len(OWN), len(OWN) + len(Group._fields)))
TABLE = Tables(*range(GROUP[-1] + 1, GROUP[-1] + 1 + len(Tables._fields)))
#: The victims' rows lie this far after the target's.
SIDE = len(GROUP) + len(TABLE)
CHOICE = len(OWN) + 2 * SIDE
SIZES = len(OWN) + 2 * SIDE + 1
DIRECTORY = (SIZES + 1, 5)
SIZE = Sizes(*range(len(Sizes._fields)))


def aligned_bytes(*shape: int) -> np.ndarray:
    """Zeros that start on a cache line. NumPy asks for huge pages, which suit a large batch."""
    memory = np.zeros(math.prod(shape) + CACHE_LINE, np.uint8)
    first = -memory.ctypes.data % CACHE_LINE
    return memory[first : first + math.prod(shape)].reshape(shape)


class Layout:
    """Where everything lies, for these tables, victims and power steps.

    Args:
        shared: The tables, as tensors. A tensor that appears twice is kept once.
        counts: The beams of each side, before padding.
        ages: For how many slots a transmission waits for its readings.
    """

    def __init__(
        self, shared: Shared[Tensor], counts: Sequence[int], victims: int, steps: int, ages: int
    ) -> None:
        self.counts = tuple(counts)
        self.victims = victims
        self.steps = steps
        self.ages = ages
        self.states = len(shared.target.by_state)
        self.dtype = shared.target.lobes.dtype
        self._end = 8 * math.prod(DIRECTORY)
        parts = {id(part): part for part in (shared.choice, *shared.target, *shared.victims)}
        places = {key: self._next(part.dtype, *part.shape) for key, part in parts.items()}
        self.shared = Shared(
            places[id(shared.choice)],
            Tables(*(places[id(part)] for part in shared.target)),
            Tables(*(places[id(part)] for part in shared.victims)),
        )
        self.shared_bytes = self._end
        self._end = 0
        own = Own(
            self._next(torch.int64, len(PICK)),
            self._next(torch.float64, len(TERM)),
            self._next(torch.float64, len(LEDGER)),
            self._next(torch.float64, steps),
            self._next(torch.float64, MISSING + victims, ages),
            self._next(torch.int64, 2, self.counts[0] if ages else 0),
            self._next(torch.float64, victims),
            self._next(self.dtype, len(STAND), len(shared.target.lobes)),
        )
        self.state = State(
            own,
            self._group(shared.target, 1, rules.TARGET_PATHS),
            self._group(shared.victims, victims, rules.VICTIM_PATHS),
        )
        self.link_bytes = self._next(torch.uint8, 0).offset
        width = max(max(2 * len(t.births), *t.basis.shape) for t in shared[1:]) + 3 * LANES
        self.work_width = width + -width % (2 * LANES)

    def work_bytes(self, count: int) -> int:
        """The working space for a call of `count` beams: rows, then a copy of paths or an
        outlook's chances, and last an order."""
        chances = self.steps * self.state.own.standing.shape[1]
        paths = max(chances, *(math.prod(group.paths.shape[1:]) for group in self.state[1:]))
        return (WORK_ROWS * self.work_width + paths) * self.dtype.itemsize + 8 * count

    def packed(self, shared: Shared[Tensor]) -> np.ndarray:
        """The block of tables."""
        block = aligned_bytes(self.shared_bytes)
        own, target, victims = self.state
        choice, target_tables, victim_tables = self.shared
        directory = block[: 8 * math.prod(DIRECTORY)].view(np.int64).reshape(DIRECTORY)
        listed = (*own, *target, *target_tables, *victims, *victim_tables, choice)
        for row, place in zip(directory, listed, strict=False):
            row[: 1 + len(place.shape)] = place.offset, *place.shape
        beams, sent = self.counts
        directory[SIZES] = Sizes(beams, sent, beams // sent, self.victims, self.work_width)
        views = self.shared_in(torch.from_numpy(block))
        views.choice.copy_(shared.choice)
        for view, part in zip(
            (*views.target, *views.victims), (*shared.target, *shared.victims), strict=True
        ):
            view.copy_(part)
        return block

    def shared_in(self, block: Tensor) -> Shared[Tensor]:
        choice, target, victims = self.shared
        views = {place: place.within(block) for place in (*target, *victims)}
        return Shared(
            choice.within(block),
            Tables(*(views[place] for place in target)),
            Tables(*(views[place] for place in victims)),
        )

    def state_in(self, blocks: Tensor) -> State[Tensor]:
        """Views of `blocks [links, bytes]`, each of which begins `[links]`."""
        own, target, victims = ([place.within(blocks) for place in part] for part in self.state)
        return State(Own(*own), Group(*target), Group(*victims))

    def _group(self, tables: Tables[Tensor], users: int, paths: int) -> Group[Place]:
        (beams, cells) = tables.lobes.shape
        rank = tables.basis.shape[1]
        return Group(
            self._next(torch.float64, users, len(USER)),
            self._next(self.dtype, users, paths, MOVES + len(tables.velocities), cells),
            self._next(self.dtype, users, len(BEAM), beams),
            self._next(self.dtype, users, 2, len(FORECAST), beams),
            self._next(self.dtype, users, rank, rank),
            self._next(self.dtype, users, 2, self.states),
            self._next(torch.float64, users, len(RECALL)),
            self._next(self.dtype, users, 2, COMPLIES + self.steps, beams * bool(self.states)),
        )

    def _next(self, dtype: torch.dtype, *shape: int) -> Place:
        place = Place(self._end + -self._end % CACHE_LINE, dtype, shape)
        self._end = place.offset + place.size
        return place
