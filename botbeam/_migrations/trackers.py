"""A saved tracker's choices and accounts, in each format."""

from torch import Tensor

from botbeam.tracking.channel_filter import ChannelFilter
from botbeam.tracking.layout import OWED, UNKNOWN, UNREAD
from botbeam.tracking.saving import choices_of, restore_beliefs, restore_choices

_NEW_IN_5 = "pace", "pilots", "challenger_db", "edge", "compared", "challenger", "favourite"


def restore_tracker(filter: ChannelFilter, state: dict[str, Tensor]) -> None:
    """Fill in a new filter. What an earlier format lacks stays as it starts."""
    beliefs = {n.removeprefix("model."): x for n, x in state.items() if n.startswith("model.")}
    restore_beliefs(filter, beliefs | {"dual": state["dual"]} if "dual" in state else beliefs)
    fresh = choices_of(filter)
    if "missing" in state:
        restore_choices(filter, {name: fresh[name] for name in _NEW_IN_5} | state)
    elif "version" in beliefs:
        restore_choices(filter, fresh | _budget_of_version_3(state, filter.layout.victims))
        if filter.layout.ages:
            filter.skip(0)
    elif "filter.picks" in beliefs:
        # Version 2's beam for data stays, unless another is now worth a switch.
        restore_choices(filter, fresh | {"held": beliefs["filter.picks"][:, 0]})
        filter.refresh()


def _budget_of_version_3(state: dict[str, Tensor], victims: int) -> dict[str, Tensor]:
    """Such a file does not say which victims have read a transmission, so none has.

    Its first pilots or report ended the promise. That stands only if it has sent since.
    """
    owed = state["owed"]
    unread = state["feedback"] == UNREAD
    idle = ~owed[:, OWED].any(-1) & (state["asked"] == 0)
    owed = owed.masked_fill(unread[:, None, None], 0)
    return state | {
        "owed": owed,
        "missing": owed[:, OWED, None].expand(-1, victims, -1),
        "sounded": unread.double(),
        "feedback": state["feedback"].masked_fill(unread & idle, UNKNOWN),
    }
