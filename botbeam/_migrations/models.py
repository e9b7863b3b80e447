"""What each earlier model of the tracker's filter differs in."""

from typing import NamedTuple


class Earlier(NamedTuple):
    """An earlier model of the filter."""

    #: The file in `data/` with the constants that it was shipped with.
    shipped: str
    #: The constants that had another unit or meaning, so that a change carries over as a factor.
    rescaled: tuple[str, ...]
    #: How many of today's `Scalars` and `Beams` it had, or None for beliefs of another kind.
    rows: dict[str, int] | None
    #: Whether it left its victims' ceilings as they fell, and never read them.
    stale_ceilings: bool = False
    #: Whether a victim's ceilings bounded it, even before any report had set a `breach`.
    always_bounded: bool = True


_SPEEDS = ("fastest",)
_DOUBTS = (*_SPEEDS, "path_doubt.target")
_WORTHS = (*_DOUBTS, "price", "search")
_FIRST_ROWS = {"scalars": 23, "beams": 9}
EARLIER = {
    "paths-residual-1": Earlier("tuning-v1.json", _WORTHS, None),
    "paths-residual-2": Earlier("tuning-v2.json", _WORTHS, _FIRST_ROWS, stale_ceilings=True),
    "paths-residual-3": Earlier("tuning-v3.json", _DOUBTS, _FIRST_ROWS),
    "paths-residual-4": Earlier("tuning-v4.json", _SPEEDS, {"scalars": 24, "beams": 10}),
    "paths-residual-5": Earlier("tuning-v5.json", (), {}, always_bounded=False),
}
#: Today's name for constants that had another. Several may share one.
RENAMED = {
    "calm_shock": "jump",
    "calm_slots": "calm_ticks",
    "noise_floor": "least_noise",
    "renewal_echo": "renewal_rate",
    "speed_reversion": "reversion",
}
