"""The three units of a level, conversions between them, and 5G's codes for one."""

import torch
from torch import Tensor

_UNITS = {"db": "dB", "dbm": "dB", "power": "power", "amplitude": "amplitude"}
DB_PER_DECADE = {"power": 10.0, "amplitude": 20.0}
# 3GPP TS 38.133. Code k of table 10.1.6.1-1 is the bin from k - 157 dBm up to k - 156 dBm.
RSRP_CODES = (16, 113)
CODE_ZERO_DBM = -157
# Code k of table 10.1.6.1-2 is the bin from 2k dB down to 2k + 2 dB under the strongest.
DIFFERENTIAL_CODES = (0, 15)
STEP_DB = 2


def check_unit(unit: object) -> str:
    """The unit's canonical name: "dB", "power" or "amplitude"."""
    if not isinstance(unit, str) or unit.lower() not in _UNITS:
        raise ValueError(f'unit must be "dB" (or "dBm"), "power" or "amplitude", got {unit!r}')
    return _UNITS[unit.lower()]


def convert(levels: Tensor, source: str, target: str) -> Tensor:
    """Levels in another canonical unit. NaN stays NaN; zero or less is -inf dB."""
    if source == target:
        return levels
    if source == "dB":
        return torch.pow(10.0, levels / DB_PER_DECADE[target])
    levels = levels.clamp_min(0)
    if target == "dB":
        return DB_PER_DECADE[source] * levels.log10()
    return levels.square() if target == "power" else levels.sqrt()
