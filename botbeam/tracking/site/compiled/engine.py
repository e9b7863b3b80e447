"""Runs the site's compiled calls, and then the blind filter's."""

import functools
from collections.abc import Callable

import numpy as np
import torch

from botbeam._runtime.compiled import over_links, prepare
from botbeam.tracking import calls
from botbeam.tracking.blocks import Layout, aligned_bytes
from botbeam.tracking.compiled.engine import ARRAY_TYPES, CompiledEngine, empty_call
from botbeam.tracking.site.compiled.calls import WORK_ROWS, run

_MICROSECONDS_FOR_A_USER = 10


@functools.cache
def _entry(dtype: torch.dtype) -> Callable[..., int]:
    blocks = aligned_bytes(1, 1)
    space = np.zeros(1, ARRAY_TYPES[dtype])
    return prepare(run, 0, 0, blocks[0], blocks, *empty_call(0, 1), space)


class SiteEngine:
    """The site goes first, since it judges the blind forecast by readings that are new to it."""

    def __init__(self, layout: Layout, shared: np.ndarray, blocks: np.ndarray) -> None:
        self._layout = layout
        self._shared = shared
        self._blocks = blocks
        self._blind = CompiledEngine(layout, shared, blocks)
        self._run = _entry(layout.dtype)
        self._make_room(layout.counts[0])

    def __call__(self, call: tuple) -> int:
        what = call[0]
        if what in (calls.SWEEP, calls.GRANT):
            return self._blind(call)
        if call[1].shape[1] > self._count:
            self._make_room(call[1].shape[1])
        # Each of the two overwrites the codes.
        own = (*call[:2], call[2].copy(), *call[3:]) if what == calls.CODED else call
        if len(self._blocks) > 1:
            microseconds = _MICROSECONDS_FOR_A_USER * (1 + self._layout.victims)
            arguments = (self._shared, self._blocks, *own)
            over_links(
                self._run,
                len(self._blocks),
                *arguments,
                microseconds=microseconds,
                scratch=self._space,
            )
        elif fault := self._run(0, 1, self._shared, self._blocks, *own, self._space):
            return fault
        return self._blind(call)

    def _make_room(self, count: int) -> None:
        layout = self._layout
        numbers = WORK_ROWS * layout.states + layout.state.own.standing.shape[1]
        room = aligned_bytes(numbers * layout.dtype.itemsize + 8 * count)
        self._count = count
        self._space = room.view(ARRAY_TYPES[layout.dtype])
