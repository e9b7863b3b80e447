"""What believing hands to choosing. The choice reads nothing else of a belief."""

from typing import Generic, NamedTuple, TypeVar

#: In the plain filter a tensor `[links, beams]`, and in the compiled one a link's padded row.
ByBeam = TypeVar("ByBeam")
#: A tensor `[links, 1]`, or a link's number.
Number = TypeVar("Number")


class Outlook(NamedTuple, Generic[ByBeam, Number]):
    """For this slot, or for when a switch would take effect.

    The signal is the fourth root of power, over the target's recent peak. Worths are in that unit.
    """

    #: To expect at full power, and its standard deviation.
    signal: ByBeam
    spread: ByBeam
    #: The worth of probing for a stronger path. This and `due` are read only for this slot.
    search: ByBeam
    #: From 0 to 1: how far a probe is due whatever its risk.
    due: ByBeam
    #: The worth of a pilot for what it shows of where the users are. It is read only for pilots.
    clue: ByBeam
    #: The chance of keeping every limit, after a first axis of power steps.
    complies: ByBeam
    #: At full power: the worst victim's level over its limit. With `limit="average"` it is the sum
    #: of each one's excess times its dual.
    harm: ByBeam
    #: A gain that mere noise could show. It is read only for a switch.
    margin: Number
    #: The ticks for which a switch will pay.
    lasting: Number
    #: `Φ [beams, rank]` and its transpose. A reading teaches other beams by the shares in `ΦΦᵀ`.
    alike: ByBeam
    alike_by_rank: ByBeam
