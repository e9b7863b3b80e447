"""What each earlier model of the tracker's filter differs in."""

from typing import NamedTuple


class Earlier(NamedTuple):
    """An earlier model of the filter."""

    #: The file in `data/` with the constants that it was shipped with.
    shipped: str
    #: The constants that had another unit or meaning, so that a change carries over as a factor.
    rescaled: tuple[str, ...]
    #: Whether its beliefs were the first of today's `Scalars` and `Beams`, and not of another kind.
    has_rows: bool = True
    #: Whether it left its victims' ceilings as they fell, and never read them.
    stale_ceilings: bool = False
    #: Whether a victim's ceilings bounded it, even before any report had set a `breach`.
    always_bounded: bool = True


_SPEEDS = ("fastest",)
_DOUBTS = (*_SPEEDS, "path_doubt.target")
_WORTHS = (*_DOUBTS, "price", "search")
EARLIER = {
    "paths-residual-1": Earlier("tuning-v1.json", _WORTHS, has_rows=False),
    "paths-residual-2": Earlier("tuning-v2.json", _WORTHS, stale_ceilings=True),
    "paths-residual-3": Earlier("tuning-v3.json", _DOUBTS),
    "paths-residual-4": Earlier("tuning-v4.json", _SPEEDS),
    "paths-residual-5": Earlier("tuning-v5.json", (), always_bounded=False),
}
#: Today's name for constants that had another. Several may share one.
RENAMED = {
    "calm_shock": "jump",
    "calm_slots": "calm_ticks",
    "noise_floor": "least_noise",
    "renewal_echo": "renewal_rate",
    "speed_reversion": "reversion",
}
