"""The bins of 5G's L1-RSRP reports: 3GPP TS 38.133, clause 10.1.6."""

import math
from typing import Any

import torch
from torch import Tensor

from botbeam._core.checks import real_tensor
from botbeam._core.units import DIFFERENTIAL_CODES, RSRP_CODES, STEP_DB

# A level on a bin's edge stays in its bin, though a change of unit has rounded it.
_ROUNDING_DB = 1e-4


def binned(levels_db: Tensor) -> Tensor:
    """The edges of the bins of a report of `levels_db [..., beams]`, strongest first.

    The first level's bins go on past -140 and -44 dBm, since a simulated level has no set scale.
    """
    top = levels_db[..., :1]
    steps = ((top - levels_db + _ROUNDING_DB) / STEP_DB).floor().clamp_max(DIFFERENTIAL_CODES[1])
    return torch.where(top.isinf(), -math.inf, (top + _ROUNDING_DB).floor() - STEP_DB * steps)


def check_codes(rsrp: Any, differentials: Any) -> tuple[Tensor, Tensor]:
    """Both as float64, or an error that names the first code out of range."""
    return (
        _within("rsrp", rsrp, RSRP_CODES, "a level in dBm"),
        _within("differentials", differentials, DIFFERENTIAL_CODES, "a gap in dB"),
    )


def _within(name: str, values: Any, span: tuple[int, int], mistake: str) -> Tensor:
    codes = real_tensor(name, values).double()
    valid = (codes >= span[0]) & (codes <= span[1]) & (codes == codes.floor())
    if not valid.all():
        raise ValueError(
            f"{name} takes whole codes from {span[0]} to {span[1]}, got {codes[~valid][0]:g}; "
            f"pass the report's own field, not {mistake}"
        )
    return codes
