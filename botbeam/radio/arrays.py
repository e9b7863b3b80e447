"""Antenna arrays, and how a wave falls on them."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from botbeam._core.checks import check_device, check_integer, check_number

MAX_ANTENNAS = 1_024


@dataclass(frozen=True)
class AntennaArray:
    """A uniform line array or, with `rows > 1`, a planar one. Antennas are numbered row by row.

    Args:
        columns: Antennas along the horizontal axis.
        rows: Antennas along the vertical axis.
        spacing: The distance between neighbours, in wavelengths.

    Example:
        >>> array = AntennaArray(8, rows=2)
    """

    columns: int
    rows: int = 1
    spacing: float = 0.5

    def __post_init__(self) -> None:
        check_integer("columns", self.columns)
        check_integer("rows", self.rows)
        check_integer("columns × rows", len(self), 1, MAX_ANTENNAS)
        check_number("spacing", self.spacing, above=0)

    def __len__(self) -> int:
        return self.columns * self.rows

    def response(self, azimuth_rad: Tensor | float, elevation_rad: Tensor | float = 0.0) -> Tensor:
        """The channel `[..., antennas]` of a unit path; angles are from broadside.

        On a half-wavelength line array, antenna `n` has `exp(+jπn·sin(azimuth))`.

        Args:
            azimuth_rad: A number or a tensor `[...]`.
            elevation_rad: The same, upwards. The two broadcast.

        Example:
            >>> array.response(torch.tensor([0.0, 0.3])).shape  # [2, 16]
        """
        device = check_device(None, azimuth_rad, elevation_rad)
        azimuth = torch.as_tensor(azimuth_rad, dtype=torch.float64, device=device)
        elevation = torch.as_tensor(elevation_rad, dtype=torch.float64, device=device)
        step = 2 * math.pi * self.spacing
        return self.phase_ramp(step * azimuth.sin() * elevation.cos(), step * elevation.sin())

    def near_response(self, sources: Tensor) -> Tensor:
        """The channel `[..., antennas]` of a unit path whose wavefront is a sphere.

        Args:
            sources: `[..., 3]`, in wavelengths from the array's middle: ahead, along its rows,
                and up.

        Example:
            >>> array.near_response(torch.tensor([40.0, 5.0, 0.0])).shape  # [16]
        """
        up, along = (
            (torch.arange(count, device=sources.device) - (count - 1) / 2).double() * self.spacing
            for count in (self.rows, self.columns)
        )
        places = torch.cartesian_prod(up.new_zeros(1), up, along)[:, [0, 2, 1]]
        sources = sources[..., None, :].double()
        detours = (sources - places).norm(dim=-1) - sources.norm(dim=-1)
        return torch.exp(-2j * math.pi * detours)

    def phase_ramp(self, column_step_rad: Tensor, row_step_rad: Tensor) -> Tensor:
        """Unit phasors `[..., antennas]` that advance by a step each column and each row.

        Args:
            column_step_rad: The phase `[...]` from one column to the next.
            row_step_rad: The same from one row to the next.

        Example:
            >>> array.phase_ramp(torch.tensor(0.5), torch.tensor(0.0)).shape  # [16]
        """
        along_row, along_column = (
            torch.exp(1j * step[..., None] * torch.arange(count, device=step.device))
            for step, count in ((column_step_rad, self.columns), (row_step_rad, self.rows))
        )
        return (along_column[..., None] * along_row[..., None, :]).flatten(-2)
