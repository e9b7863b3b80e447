"""The beams that a policy chooses from."""

import math
from numbers import Integral
from typing import TypeAlias

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from botbeam._core.checks import check_integer, check_number, check_size, real_tensor
from botbeam._core.norms import unit_rows
from botbeam.radio.arrays import MAX_ANTENNAS, AntennaArray
from botbeam.radio.patterns import Patterns
from botbeam.radio.pointing import places_of_patterns, places_of_weights

MAX_BEAMS = 16_384
_DETAILS = {
    "ordered": "unknown weights",
    "grid": "{1} columns x {0} rows, unknown weights",
    "unordered": "in no order",
    "patterns": "measured patterns",
    "pairs": "{0} transmit x {1} receive",
}
_FAR = 10.0
# In beamwidths.
_SAME_PLACE = 0.05
_USUAL_NORMS = 1e-6, 1e6
# Gains are never negative, so even unrelated patterns overlap; this spreads them out.
_PATTERN_SCALE = 1.5
# A main lobe falls to half power at 0.44 beamwidths.
_LIKENESS_DECAY = 3.5


class Codebook:
    """A finite set of beams. The sample received through beam `w` is `h @ w`, with no conjugate.

    Say as much as you know: weights, `from_patterns`, a number of beams in angular order, a
    `grid`, or `unordered`. Use `pairs` where both ends steer.

    Args:
        weights: Complex weights `[beams, antennas]`, used as given, or a number of beams
            in angular order whose weights are unknown.

    Attributes:
        kind: "weights", "ordered", "grid", "unordered", "patterns" or "pairs".
        shape: `(rows, columns)` of a grid, `(transmit, receive)` of pairs, or `(beams,)`.
        weights: The weights, or None for the other kinds.
        transmit: The transmit side of pairs, or None.
        receive: The receive side of pairs, or None.

    Example:
        >>> len(Codebook(64))  # 64 beams in angular order, with unknown weights
    """

    kind: str
    shape: tuple[int, ...]
    weights: Tensor | None = None
    patterns: Patterns | None = None
    transmit: "Codebook | None" = None
    receive: "Codebook | None" = None

    def __init__(self, weights: "CodebookLike") -> None:
        if isinstance(weights, Codebook):
            vars(self).update(vars(weights))
        elif isinstance(weights, Integral):
            self.kind = "ordered"
            self.shape = (check_integer("codebook", weights, 1, MAX_BEAMS),)
        else:
            self.weights = _check_weights(weights)
            self.kind, self.shape = "weights", (len(self.weights),)

    def __len__(self) -> int:
        return math.prod(self.shape)

    def __repr__(self) -> str:
        if self.weights is not None:
            detail = f"{self.weights.shape[1]} antennas"
        else:
            detail = _DETAILS[self.kind].format(*self.shape)
        return f"Codebook({len(self)} beams, {detail})"

    @classmethod
    def pairs(cls, transmit: "CodebookLike", receive: "CodebookLike") -> "Codebook":
        """Both ends steer: beam `t * len(receive) + r` is transmit beam t with receive beam r.

        A victim's level depends on the transmit beam alone. Each side may be any other kind.

        Args:
            transmit: The transmitter's beams: a `Codebook`, weights or a number.
            receive: The same for the target's own array.

        Example:
            >>> Codebook.pairs(Codebook(16), Codebook(4)).shape  # (16, 4)
        """
        sides = Codebook(transmit), Codebook(receive)
        if any(side.kind == "pairs" for side in sides):
            raise ValueError("a link has two ends, so transmit and receive cannot be pairs")
        book = cls._without_weights("pairs", "transmit × receive beams", *map(len, sides))
        book.transmit, book.receive = sides
        return book

    @classmethod
    def from_patterns(
        cls,
        gains_db: Tensor | ArrayLike,
        azimuth_deg: Tensor | ArrayLike,
        elevation_deg: Tensor | ArrayLike | None = None,
    ) -> "Codebook":
        """Beams of any shape and in any order, from their measured gains.

        Args:
            gains_db: `[beams, directions]`, or `[beams, elevations, azimuths]`. NaN is a gap.
            azimuth_deg: One for each direction, in any order, or the table's last axis.
            elevation_deg: The same, upwards from the horizon. By default 0.

        Example:
            >>> azimuth_deg = torch.arange(-60.0, 61.0)
            >>> gains_db = -(((azimuth_deg - torch.tensor([[-30.0], [0.0], [30.0]])) / 10) ** 2)
            >>> Codebook.from_patterns(gains_db, azimuth_deg)
        """
        patterns = Patterns.checked(gains_db, azimuth_deg, elevation_deg)
        book = cls._without_weights("patterns", "the number of beams", len(patterns.gains_db))
        book.patterns = patterns
        return book

    @classmethod
    def grid(cls, columns: int, rows: int) -> "Codebook":
        """Beams with unknown weights, laid out row by row.

        Args:
            columns: Beams in a row, in the order of their azimuths.
            rows: Rows, in the order of their elevations.

        Example:
            >>> Codebook.grid(16, 4).shape  # (4, 16)
        """
        shape = check_integer("rows", rows), check_integer("columns", columns)
        return cls._without_weights("grid", "columns × rows", *shape)

    @classmethod
    def unordered(cls, count: int) -> "Codebook":
        """Beams of which nothing is known, not even which are neighbours.

        Args:
            count: The number of beams.

        Example:
            >>> Codebook.unordered(34)
        """
        return cls._without_weights("unordered", "count", check_integer("count", count))

    @classmethod
    def steering(
        cls,
        array: AntennaArray,
        azimuths: int,
        elevations: int = 1,
        *,
        azimuth_span_deg: float = 180.0,
        elevation_span_deg: float = 90.0,
    ) -> "Codebook":
        """Unit-norm beams at evenly spaced angles about broadside, one elevation after another.

        Args:
            array: The antennas.
            azimuths: Beams in each row.
            elevations: Rows of beams.
            azimuth_span_deg: The angle that a row covers.
            elevation_span_deg: The angle that the rows cover.

        Example:
            >>> Codebook.steering(AntennaArray(16), 64).weights.shape  # [64, 16]
        """
        check_integer("azimuths", azimuths)
        check_integer(
            "azimuths × elevations",
            azimuths * check_integer("elevations", elevations),
            1,
            MAX_BEAMS,
        )
        azimuth_span = check_number("azimuth_span_deg", azimuth_span_deg, above=0, maximum=180)
        elevation_span = check_number(
            "elevation_span_deg", elevation_span_deg, above=0, maximum=180
        )
        azimuth = _cell_centres(azimuths, math.radians(azimuth_span))
        elevation = _cell_centres(elevations, math.radians(elevation_span))
        return cls._matched_to(array.response(azimuth, elevation[:, None]))

    @classmethod
    def dft(cls, array: AntennaArray, oversampling: int = 1) -> "Codebook":
        """Orthonormal DFT beams in angular order.

        Args:
            array: The antennas.
            oversampling: Gives this many times as many beams on each axis.

        Example:
            >>> Codebook.dft(AntennaArray(16), oversampling=2).weights.shape  # [32, 16]
        """
        check_integer("oversampling", oversampling)
        counts = [n * oversampling if n > 1 else 1 for n in (array.columns, array.rows)]
        check_integer("the number of oversampled beams", math.prod(counts), 1, MAX_BEAMS)
        column_step, row_step = (
            (torch.arange(n, dtype=torch.float64, device="cpu") - n // 2) * (2 * math.pi / n)
            for n in counts
        )
        return cls._matched_to(array.phase_ramp(column_step, row_step[:, None]))

    @classmethod
    def wide(cls, array: AntennaArray, sectors: int) -> "Codebook":
        """Beams that each cover one of `sectors` equal parts of sin(azimuth), at full power.

        A quadratic phase sweeps the pointing direction across the aperture.

        Args:
            array: The antennas.
            sectors: The number of beams.

        Example:
            >>> Codebook.wide(AntennaArray(16), 4).weights.shape  # [4, 16]
        """
        check_integer("sectors", sectors, 1, array.columns)
        span = 4 * math.pi * array.spacing
        centres = array.phase_ramp(
            _cell_centres(sectors, span), torch.zeros(1, dtype=torch.float64, device="cpu")
        )
        column = _cell_centres(array.columns, array.columns).repeat(array.rows)
        return cls._matched_to(
            centres * torch.exp(0.5j * span / sectors * column**2 / array.columns)
        )

    @classmethod
    def from_phases(cls, phases: Tensor | ArrayLike, *, unit: str) -> "Codebook":
        """Unit-norm beams `exp(+j·phases)`.

        Args:
            phases: `[beams, antennas]`.
            unit: "deg" or "rad".

        Example:
            >>> Codebook.from_phases([[0, 0], [0, 90], [0, 180]], unit="deg")
        """
        if unit not in ("deg", "rad"):
            raise ValueError(f'unit must be "deg" or "rad" for phases, got {unit!r}')
        table = real_tensor("phases", phases).double()
        return cls._matched_to(torch.exp(-1j * (table.deg2rad() if unit == "deg" else table)))

    def quantised(self, bits: int) -> "Codebook":
        """The same beams, with every phase rounded to a phase shifter's steps.

        Args:
            bits: The shifter has `2**bits` steps.

        Example:
            >>> Codebook.dft(AntennaArray(16)).quantised(2)
        """
        step = 2 * math.pi / 2 ** check_integer("bits", bits, 1, 32)
        weights = self.require_weights("quantising")
        return Codebook(torch.polar(weights.abs(), (weights.angle() / step).round() * step))

    def points(self) -> Tensor:
        """The beams as real GP inputs `[beams, d]`, about one unit to a beamwidth.

        Weights give their real parts, then their imaginary parts. Beams in order lie on a line
        or a plane, and unordered ones too far apart to share anything. Pairs join both sides'.
        A beam with a norm over 1e6 or under 1e-6, which no kernel could use, is given a norm of 1.

        Example:
            >>> Codebook.dft(AntennaArray(16)).points().shape  # [16, 32]
        """
        if self.weights is not None:
            points = torch.cat([self.weights.real, self.weights.imag], dim=1)
            norms = points.norm(dim=1, keepdim=True)
            return points.where(norms.clamp(*_USUAL_NORMS) == norms, unit_rows(points))
        if self.patterns is not None:
            return _PATTERN_SCALE * unit_rows(self.patterns.amplitudes())
        if self.transmit is not None and self.receive is not None:
            return _every_pair(self.transmit.points().cpu(), self.receive.points().cpu())
        axes = [
            torch.arange(count, dtype=torch.float64, device="cpu")[:, None]
            * (_FAR if self.kind == "unordered" else _assumed_beamwidths(count) / count)
            for count in self.shape
        ]
        return _every_pair(*axes) if self.kind == "grid" else axes[0]

    def places(self) -> Tensor | None:
        """Where the beams point, `[beams, d]` on the CPU, with about one unit to a beam's width.

        A line has one column and a plane two, and weights of unequal widths have one more for
        those. Patterns lie on a sphere, and pairs join both sides'. It is None for an unordered
        codebook, and for weights that point nowhere.

        Example:
            >>> Codebook.dft(AntennaArray(16)).places().shape  # [16, 1]
        """
        if self.transmit is not None and self.receive is not None:
            sides = [(side.places(), len(side)) for side in (self.transmit, self.receive)]
            if all(places is None for places, _ in sides):
                return None
            sent, heard = (Codebook.unordered(n).points() if x is None else x for x, n in sides)
            places: Tensor | None = _every_pair(sent, heard)
        elif self.weights is not None:
            places = places_of_weights(self.weights.cpu())
        elif self.patterns is not None:
            places = places_of_patterns(self.patterns)
        else:
            places = None if self.kind == "unordered" else self.points()
        if places is None:
            return None
        ranges = places.amax(0) - places.amin(0)
        return places[:, ranges >= ranges.max().clamp_max(_SAME_PLACE)]

    def likeness(self, beams: Tensor | None = None) -> Tensor:
        """How alike some beams are to each beam: `[len(beams), len(self)]`, from 0 to 1.

        With weights it is |wᴴw′|², for unit norms.

        Args:
            beams: Beam numbers. By default all.

        Example:
            >>> Codebook(64).likeness(torch.tensor([3])).shape  # [1, 64]
        """
        beams = torch.arange(len(self), device="cpu") if beams is None else beams.cpu()
        check_size("the likeness", 2 * len(beams) * len(self), "ask for fewer beams at once")
        if self.weights is not None:
            unit = unit_rows(self.weights)
            return (unit[beams] @ unit.mH).abs().square()
        if self.transmit is not None and self.receive is not None:
            sent = self.transmit.likeness(beams // len(self.receive)).cpu()
            heard = self.receive.likeness(beams % len(self.receive)).cpu()
            return (sent[:, :, None] * heard[:, None]).flatten(1)
        points = self.points()
        return torch.exp(-_LIKENESS_DECAY * torch.cdist(points[beams], points).square())

    def weights_off_the_cpu(self) -> list[Tensor]:
        # Those on the CPU say nothing of where to work, since all that it builds itself are.
        sides = (side.weights for side in (self, self.transmit, self.receive) if side is not None)
        return [weights for weights in sides if weights is not None and not weights.is_cpu]

    def require_weights(self, purpose: str) -> Tensor:
        # The weights, or a ValueError that says `purpose` needs them.
        if self.weights is None:
            raise ValueError(f"{purpose} needs a codebook with weights, not a {self}")
        return self.weights

    @classmethod
    def _without_weights(cls, kind: str, name: str, *shape: int) -> "Codebook":
        book = cls(check_integer(name, math.prod(shape), 1, MAX_BEAMS))
        book.kind = kind
        book.shape = shape
        return book

    @classmethod
    def _matched_to(cls, channels: Tensor) -> "Codebook":
        channels = channels.flatten(0, 1) if channels.ndim == 3 else channels
        return cls(torch.nn.functional.normalize(channels.conj(), dim=-1))


CodebookLike: TypeAlias = Codebook | Tensor | ArrayLike | int


def _assumed_beamwidths(beams: int) -> float:
    """How many beamwidths a codebook with unknown weights is taken to span: 12.8 for 64 beams."""
    return min(0.75 * beams, 1.6 * math.sqrt(beams))


def _every_pair(slow: Tensor, fast: Tensor) -> Tensor:
    return torch.cat([slow.repeat_interleave(len(fast), 0), fast.repeat(len(slow), 1)], 1)


def _cell_centres(count: int, span: float) -> Tensor:
    return (torch.arange(count, dtype=torch.float64, device="cpu") - (count - 1) / 2) * (
        span / count
    )


def _check_weights(values: Tensor | ArrayLike) -> Tensor:
    try:
        weights = values.detach() if isinstance(values, Tensor) else np.asarray(values, complex)
    except (TypeError, ValueError):
        raise ValueError(
            "codebook must be complex weights [beams, antennas] or a number of beams, "
            f"got {values!r:.80}"
        ) from None
    if weights.ndim != 2 or 0 in weights.shape:
        raise ValueError(
            f"codebook must have shape [beams, antennas], neither empty, got {list(weights.shape)}"
        )
    if weights.shape[0] > MAX_BEAMS or weights.shape[1] > MAX_ANTENNAS:
        raise ValueError(
            f"codebook has shape {list(weights.shape)}; "
            f"the limit is {MAX_BEAMS:,} beams of {MAX_ANTENNAS:,} antennas"
        )
    if isinstance(weights, np.ndarray):
        weights = torch.from_numpy(weights.copy())
    else:
        weights = weights.to(torch.complex128, copy=True).resolve_conj()
    bad = ~weights.isfinite().all(1) | (weights == 0).all(1)
    if bad.any():
        raise ValueError(
            f"codebook beam {int(bad.nonzero()[0])} has NaN, infinite or all-zero weights; "
            "correct it or leave it out"
        )
    return weights
