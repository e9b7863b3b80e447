"""Beams that are known by their measured gain in each direction."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from botbeam._core.checks import check_size, real_tensor

# Chambers see no deeper, and an exact null would claim more than a measurement can.
_DEEPEST_NULL_DB = 60.0


@dataclass(frozen=True, eq=False)
class Patterns:
    """`gains_db [beams, directions]`, with NaN for a gap, and each direction's two angles."""

    gains_db: Tensor
    azimuth_deg: Tensor
    elevation_deg: Tensor

    @classmethod
    def checked(cls, gains_db: Any, azimuth_deg: Any, elevation_deg: Any) -> "Patterns":
        gains = _copy("gains_db", gains_db)
        azimuth = _angles("azimuth_deg", azimuth_deg, 360)
        elevation = _angles("elevation_deg", 0 if elevation_deg is None else elevation_deg, 90)
        if gains.ndim == 3 and gains.shape[1:] == (*elevation.shape, *azimuth.shape):
            elevation, azimuth = torch.cartesian_prod(elevation, azimuth).T
            gains = gains.flatten(1)
        if gains.ndim != 2 or gains.shape[1:] != azimuth.shape or 0 in gains.shape:
            raise ValueError(
                "gains_db must be [beams, directions] with one azimuth_deg for each direction, or "
                f"[beams, elevations, azimuths]; got gains_db {list(gains.shape)} and "
                f"azimuth_deg {list(azimuth.shape)}"
            )
        if elevation.shape not in ((), azimuth.shape):
            raise ValueError(
                f"elevation_deg must be one angle, or one for each of the {len(azimuth)} "
                f"directions, got shape {list(elevation.shape)}"
            )
        if gains.isposinf().any():
            raise ValueError("gains_db has +inf; use NaN for a direction that was not measured")
        empty = ~gains.isfinite().any(1)
        if empty.any():
            raise ValueError(
                f"gains_db has no gain for beam {int(empty.nonzero()[0])}; leave that beam out"
            )
        return cls(gains, azimuth.contiguous(), elevation.expand_as(azimuth).contiguous())

    def amplitudes(self) -> Tensor:
        """`[beams, directions]`, at most 1. A gap takes the gains of its nearest neighbours."""
        known = ~self.gains_db.isnan()
        relative = self.gains_db - self.gains_db[known].max()
        amplitudes = 10 ** (relative.clamp_min(-_DEEPEST_NULL_DB) / 20)
        places = unit_vectors(self.azimuth_deg, self.elevation_deg)
        for beam in (~known).any(1).nonzero()[:, 0]:
            have = known[beam]
            amplitudes[beam, ~have] = interpolate(
                amplitudes[beam, have], places[have], places[~have], 2
            )
        return amplitudes


def unit_vectors(azimuth_deg: Tensor, elevation_deg: Tensor) -> Tensor:
    """Directions `[..., 3]` as points on a sphere, where 359° lies beside 0°."""
    azimuth, elevation = torch.broadcast_tensors(azimuth_deg.deg2rad(), elevation_deg.deg2rad())
    flat = elevation.cos()
    return torch.stack([flat * azimuth.cos(), flat * azimuth.sin(), elevation.sin()], -1)


def interpolate(values: Tensor, places: Tensor, wanted: Tensor, neighbours: int) -> Tensor:
    """`values [..., places]` at `wanted`, by inverse distance from the nearest places."""
    ranks = np.arange(min(neighbours, len(places))) + 1
    distances, nearest = map(torch.from_numpy, KDTree(places.numpy()).query(wanted.numpy(), ranks))
    shares = 1 / (distances + 1e-9)
    return (values[..., nearest] * shares).sum(-1) / shares.sum(-1)


def _copy(name: str, values: Any) -> Tensor:
    table = real_tensor(name, values)
    check_size(name, 16 * table.numel(), "keep fewer directions")
    return table.to("cpu", torch.float64, copy=True)


def _angles(name: str, values: Any, largest: float) -> Tensor:
    angles = _copy(name, values)
    if angles.ndim > 1 or not (angles.abs() <= largest).all():
        raise ValueError(f"{name} must be a list of angles from -{largest} to {largest} degrees")
    return angles
