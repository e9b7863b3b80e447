"""Hierarchical search (Xiao, He, Xia and Xia, arXiv:1511.02128): wide beams, then narrow ones."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from botbeam._core.checks import check_integer, check_number
from botbeam.experiments.comparison.rivals.base import Rival, filled, merit_db
from botbeam.experiments.comparison.rivals.beam_failure import FailureCounter
from botbeam.radio.codebook import Codebook, CodebookLike

# Joins beams with neighbouring numbers, to settle the splits that likeness leaves open.
_CHAIN = 1e-4


class BeamTree:
    """A codebook's beams as the leaves of a tree of ever wider beams, which are numbered on.

    Attributes:
        top: The beams that a search starts with.
        children: Each wide beam's narrower ones.
        members: Each wide beam's leaves.
    """

    def __init__(self, codebook: Codebook, fanout: int = 2) -> None:
        if check_integer("fanout", fanout, 2, 64).bit_count() != 1:
            raise ValueError(f"fanout must be a power of two, got {fanout}")
        self._leaves = len(codebook)
        self._fanout = fanout
        chain = np.eye(self._leaves, k=1) + np.eye(self._leaves, k=-1)
        # Squared, so that side lobes do not join beams that point apart.
        self._links = codebook.likeness().numpy(force=True) ** 2 + _CHAIN * chain
        self.children: dict[int, list[int]] = {}
        self.members: dict[int, np.ndarray] = {}
        self.top = self._branch(np.arange(self._leaves))

    def __len__(self) -> int:
        return self._leaves + len(self.members)

    def widened(self, amplitudes: Tensor) -> Tensor:
        """`amplitudes [..., beams]`, followed by those of the wide beams.

        A wide beam is ideal: it spreads the same power evenly, so it has its leaves' mean power.
        """
        shares = torch.zeros(self._leaves, len(self.members), dtype=torch.float64, device="cpu")
        for beam, leaves in self.members.items():
            shares[leaves, beam - self._leaves] = 1 / len(leaves)
        wide = (amplitudes.double().square() @ shares.to(amplitudes.device)).sqrt()
        return torch.cat([amplitudes, wide.to(amplitudes)], -1)

    def _branch(self, leaves: np.ndarray) -> list[int]:
        groups = [leaves]
        for _ in range(self._fanout.bit_length() - 1):
            groups = [half for group in groups for half in self._halves(group)]
        beams = []
        for group in groups:
            beams.append(int(group[0]) if len(group) == 1 else len(self))
            if len(group) > 1:
                self.members[beams[-1]] = group
                self.children[beams[-1]] = self._branch(group)
        return beams

    def _halves(self, group: np.ndarray) -> list[np.ndarray]:
        """Spectral bisection, which keeps beams that are alike together."""
        if len(group) == 1:
            return [group]
        links = self._links[np.ix_(group, group)]
        position = np.linalg.eigh(np.diag(links.sum(1)) - links)[1][:, 1]
        order = group[np.argsort(position * (-1 if position[0] > 0 else 1), kind="stable")]
        return [np.sort(half) for half in np.array_split(order, 2)]


class HierarchicalSearch(Rival):
    """Reads a layer of a `BeamTree`, goes down into its best beam, and holds the leaf it ends on.

    It searches again on beam failure, and `hold` slots after a search. With probes to spare it
    searches all the time. Its codebook is the tree's beams, the wide ones included.

    Args:
        hold: The most slots between searches.
        price: The dB that a wide beam loses for each dB over a limit. It may hide a compliant
            leaf, so it is not ruled out as a leaf is.
        drop_db: See `FailureCounter`.
        max_count: The same.
        margin_db: How far under a limit a leaf must have read to count as compliant.
    """

    def __init__(
        self,
        codebook: CodebookLike,
        thresholds: Any = (),
        *,
        tree: BeamTree,
        hold: int = 200,
        price: float = 1.0,
        drop_db: float = 6.0,
        max_count: int = 3,
        margin_db: float = 1.0,
        **options: Any,
    ) -> None:
        super().__init__(codebook, thresholds, **options)
        if len(tree) != len(self.codebook):
            raise ValueError(f"codebook must be the tree's {len(tree)} beams, wide ones included")
        self._tree = tree
        self._hold = check_integer("hold", hold)
        self._price = check_number("price", price, minimum=0)
        self._margin_db = check_number("margin_db", margin_db)
        self._failure = FailureCounter(drop_db, max_count)
        self._held = 0
        self._held_db = -math.inf
        self._held_since = 0
        self._layer: list[int] = tree.top
        self._heard: dict[int, tuple[float, float]] = {}

    def _unread(self) -> list[int]:
        return [beam for beam in self._layer if beam not in self._heard]

    def _probe(self) -> int:
        return self._unread()[0] if self._layer else self._held

    def _favourite(self) -> int:
        return self._held

    def _pilots(self, count: int) -> list[int]:
        return filled(self._unread() or self._tree.top, count, len(self.codebook), self._held)

    def _hear(self, beam: int, level_db: float, excess_db: float) -> None:
        if not self._layer:
            if beam in self._tree.top and beam != self._held:
                self._layer = self._tree.top
            elif beam == self._held:
                if self._failure.fails(self.slot, self._held_db - level_db, excess_db):
                    self._layer = self._tree.top
                return
        if beam in self._layer:
            self._heard[beam] = level_db, excess_db

    def _end_slot(self) -> None:
        if self._layer and not self._unread():
            best = max(self._layer, key=self._merit)
            self._layer = self._tree.children.get(best, [])
            if not self._layer:
                self._held = best
                self._held_db = self._heard[best][0]
                self._held_since = self.slot
            self._heard = {}
        elif not self._layer and self.slot - self._held_since >= self._hold:
            self._layer = self._tree.top

    def _merit(self, beam: int) -> float:
        level_db, excess_db = self._heard[beam]
        if beam in self._tree.children:
            return merit_db(level_db, excess_db, self._price)
        return merit_db(level_db, excess_db + self._margin_db)
