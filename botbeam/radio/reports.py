"""The bins of 5G's L1-RSRP reports: 3GPP TS 38.133, clause 10.1.6."""

import math
from typing import Any

import torch
from torch import Tensor

from botbeam._core.checks import real_tensor
from botbeam._core.units import CODE_ZERO_DBM, DIFFERENTIAL_CODES, RSRP_CODES, STEP_DB

# A level on a bin's edge stays in its bin, though a change of unit has rounded it.
_ROUNDING_DB = 1e-4


def report_levels(rsrp: Any, differentials: Any = ()) -> Tensor:
    """The levels in dBm of a 5G L1-RSRP report, strongest first, as `tell_strongest` takes them.

    The first is `rsrp - 157`, the lower edge of its 1 dB bin, and each other is twice its code
    under that (3GPP TS 38.133, clause 10.1.6). The end codes are bounds: 16 is anything under
    -140 dBm, 113 is -44 dBm or more, and a differential of 15 is 30 dB or more. One level
    cannot say that, so give a `BeamTracker` the codes themselves, through its `tell_report`.

    Args:
        rsrp: The strongest beam's 7-bit code, from 16 to 113, or `[batch]` of them.
        differentials: The other beams' 4-bit codes, from 0 to 15: `[others]` or `[batch, others]`.

    Example:
        >>> report_levels(87, [1, 3]).tolist()  # [-70.0, -72.0, -76.0]
    """
    first, others = check_codes(rsrp, differentials)
    if others.shape == (0,):
        others = others.reshape(*first.shape, 0)
    if others.ndim == 0 or others.shape[:-1] != first.shape:
        raise ValueError(
            "pass one rsrp code and a list of differentials for each report, got shapes "
            f"{list(first.shape)} and {list(others.shape)}"
        )
    top = first[..., None] + CODE_ZERO_DBM
    return torch.cat([top, top - STEP_DB * others.to(top.device)], -1)


def binned(levels_db: Tensor) -> Tensor:
    """What `report_levels` gives for a report of `levels_db [..., beams]`, strongest first.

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
