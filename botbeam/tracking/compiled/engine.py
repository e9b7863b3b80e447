"""Runs the compiled calls on blocks in the host's memory."""

import functools
from collections.abc import Callable

import numpy as np
import torch

from botbeam._runtime.compiled import over_links, prepare
from botbeam.tracking.blocks import Layout, aligned_bytes
from botbeam.tracking.calls import Call
from botbeam.tracking.compiled.calls import run

_BYTES_PER_MICROSECOND = 5_000
ARRAY_TYPES = {torch.float32: np.float32, torch.float64: np.float64}


def working_space(layout: Layout, count: int) -> np.ndarray:
    """For calls of up to `count` beams."""
    return aligned_bytes(layout.work_bytes(count)).view(ARRAY_TYPES[layout.dtype])


def empty_call(what: int, links: int, number: int = 0) -> Call[np.ndarray]:
    """A call that has no readings."""
    beams = np.zeros((links, 0), np.int64)
    levels = np.zeros((links, 0, 0))
    return Call(
        what, beams, levels, np.zeros((links, 0)), np.zeros((links, 0), bool), 0, number, 0, 0.0
    )


@functools.cache
def _entry(dtype: torch.dtype) -> Callable[..., int]:
    blocks = aligned_bytes(1, 1)
    space = np.zeros(1, ARRAY_TYPES[dtype])
    return prepare(run, 0, 0, blocks[0], blocks, *empty_call(0, 1), space)


class CompiledEngine:
    def __init__(self, layout: Layout, shared: np.ndarray, blocks: np.ndarray) -> None:
        self._layout = layout
        self._shared = shared
        self._blocks = blocks
        self._run = _entry(layout.dtype)
        self._count = layout.counts[0]
        self._space = working_space(layout, self._count)

    def __call__(self, call: tuple) -> int:
        """Carry out a `Call`, and return a single link's `Fault`. A batch's must be checked."""
        count = call[1].shape[1]
        if count > self._count:
            self._count, self._space = count, working_space(self._layout, count)
        if len(self._blocks) == 1:
            return self._run(0, 1, self._shared, self._blocks, *call, self._space)
        microseconds = (2 + self._layout.link_bytes / _BYTES_PER_MICROSECOND) * (1 + count / 4)
        arguments = (self._shared, self._blocks, *call)
        over_links(
            self._run, len(self._blocks), *arguments, microseconds=microseconds, scratch=self._space
        )
        return 0
