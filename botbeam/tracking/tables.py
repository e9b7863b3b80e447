"""A codebook as the filter sees it. Past this point, nothing asks which kind it was."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from botbeam.radio.codebook import Codebook
from botbeam.tracking.blocks import Shared, Tables
from botbeam.tracking.constants import Choice, Filter
from botbeam.tracking.directions import Axis, directions_of
from botbeam.tracking.layout import LANES
from botbeam.tracking.likeness import likeness_basis
from botbeam.tracking.site.states import States
from botbeam.tracking.site.tables import site_tables
from botbeam.tracking.tuning import Tuning

_SPEEDS_ON_A_LINE = 6
_SPEEDS_ON_A_PLANE = 3
# Across the main axis: each speed as a multiple of `cross_speed`, and its prior weight.
_CROSSWISE = ((0.4, 0.7), (2.0, 0.7))
_DIAGONAL = (1.0, 0.5)
# Cells count as faint under a multiple of the mean, which grows with the table's size.
_FAINT = (0.7, 6.0)
_FAINT_ENTRIES = 30_000


class Geometry(NamedTuple):
    """The part of the tables that no constant affects."""

    lobes: Tensor
    axes: tuple[Axis, ...]
    basis: Tensor

    @classmethod
    def of(cls, codebook: Codebook) -> "Geometry":
        gains, axes = directions_of(codebook)
        return cls(gains.sqrt_().sqrt_(), axes, likeness_basis(codebook))

    def tables(
        self, k: Filter, c: Choice, dtype: torch.dtype, site: dict[str, Tensor]
    ) -> Tables[Tensor]:
        count, cells = self.lobes.shape
        lobes = self.lobes
        if cells % LANES or count % LANES:
            lobes = pad(lobes, (0, -cells % LANES, 0, -count % LANES), value=float(lobes.min()))
        rank = self.basis.shape[1]
        basis = pad(self.basis, (0, -rank % LANES if rank else LANES, 0, -count % LANES))
        averages = torch.stack([lobes.mean(1), lobes.norm(dim=1).square() / lobes.shape[1]])
        # Of rival guesses at the lobes' width, a search goes by the narrowest.
        searched = self._by_guess(lambda guesses: guesses == 0).nonzero()[0]
        peaks, aims = (lobes if len(searched) >= cells else lobes[:, searched]).max(1)
        lobes = lobes.to(dtype)
        basis = basis.to(dtype)
        return Tables(
            lobes=lobes,
            by_cell=lobes.T,
            averages=averages.to(dtype),
            aims=torch.from_numpy(searched)[aims],
            peaks=peaks.to(dtype),
            basis=basis,
            by_rank=basis.T,
            remainder=(1 - basis.square().sum(1)).clamp_min(0),
            births=self.births(c).to(dtype),
            velocities=torch.from_numpy(self.velocities(c)),
            constants=self.constants(k, c),
            **site,
        )

    def constants(self, k: Filter, c: Choice) -> Tensor:
        """With the codebook's nature worked in."""
        if any(axis.guess for axis in self.axes):
            k = k._replace(leak=k.guessed_leak)
        faint = min(_FAINT[0] + self.lobes.numel() / _FAINT_ENTRIES, _FAINT[1])
        shared = self.basis.sum(0).square().sum() - self.basis.square().sum()
        overlap = 1 + max(float(shared), 0) / len(self.basis)
        top_speed = max(self.velocities(c)[:, 3].max(), 1e-9)
        k = k._replace(faint=faint, overlap=overlap, top_speed=top_speed)
        return torch.tensor(k, dtype=torch.float64, device="cpu")

    def births(self, c: Choice) -> Tensor:
        """Of rival guesses at the lobes' width, each wider one is less likely."""
        weights = self._by_guess(lambda guesses: c.wider**guesses)
        weights = np.pad(weights, (0, -len(weights) % LANES), mode="minimum")
        return torch.from_numpy(weights / weights.mean())

    def _by_guess(self, weight: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """For each cell, the product of the weights of its guesses."""
        weights = np.ones(1)
        for axis in self.axes:
            along = weight(np.arange(axis.cells)) if axis.guess else np.ones(axis.cells)
            weights = np.kron(weights, along)
        return weights

    def velocities(self, c: Choice) -> np.ndarray:
        """Many speeds along the last axis, where users mostly move, and a few across it.

        They are evenly spaced in their square root, so that a fast path is never far from one.
        """
        strides = np.cumprod([1, *(axis.cells for axis in self.axes[:0:-1])])
        axes = [(s, a.density) for s, a in zip(strides, self.axes[::-1], strict=True) if a.density]
        if not axes:
            return np.array([[1.0, 0.0, 1.0, 0.0]])
        (along, density) = axes[0]
        across = axes[1:]
        count = _SPEEDS_ON_A_PLANE if across else _SPEEDS_ON_A_LINE
        slowest = c.slowest * (1.5 if across else 1)
        fastest = c.fastest_on_a_plane if across else c.fastest
        speeds = np.linspace(math.sqrt(slowest), math.sqrt(fastest), count) ** 2
        rows = [
            (sign * along, speed * density, c.faster**step, speed)
            for sign in (1, -1)
            for step, speed in enumerate(speeds)
        ]
        for stride, density in across:
            for sign in (1, -1):
                ways = [(sign * stride, *way) for way in _CROSSWISE]
                ways += [(sign * stride + side * along, *_DIAGONAL) for side in (1, -1)]
                rows += [
                    (
                        step,
                        factor * c.cross_speed * density,
                        weight,
                        factor * c.cross_speed,
                    )
                    for step, factor, weight in ways
                ]
        table = np.array([(1, 0, c.still, 0), *rows], float)
        table[1:, 2] *= (1 - c.still) / math.fsum(table[1:, 2])
        return table


def geometries_of(codebook: Codebook) -> tuple[Geometry, Geometry]:
    """The target's and the victims', who hear only the transmit side of pairs."""
    whole = Geometry.of(codebook)
    return whole, whole if codebook.transmit is None else Geometry.of(codebook.transmit)


def shared_tables(
    geometries: tuple[Geometry, Geometry],
    tuning: Tuning,
    dtype: torch.dtype,
    states: States | None = None,
) -> Shared[Tensor]:
    (whole, sent) = geometries
    c = tuning.choice()
    theirs = tuning.filter("victim")
    target = whole.tables(tuning.filter("target"), c, dtype, site_tables(states, 1, dtype))
    if sent is whole:
        victims = target._replace(constants=whole.constants(theirs, c))
    else:
        each = len(whole.lobes) // len(sent.lobes)
        victims = sent.tables(theirs, c, dtype, site_tables(states, each, dtype))
    return Shared(torch.tensor(c, dtype=torch.float64, device="cpu"), target, victims)
