"""The tracker's latest raw readings, from which any model can be brought up to date."""

from collections import deque

import torch
from torch import Tensor
from torch.nn.functional import pad

from botbeam._stateful import without_autograd
from botbeam.models.channel_model import ChannelModel

KEPT_PROBES = 256


class History:
    """The last probes, as (slot told, age, beams `[links]`, levels in dB `[users, links]`)."""

    def __init__(self) -> None:
        self.probes: deque[tuple[int, int, Tensor, Tensor]] = deque(maxlen=KEPT_PROBES)

    @without_autograd
    def replay(self, like: ChannelModel, limits_db: Tensor, until_slot: int) -> ChannelModel:
        """A model such as `like`, with these limits, that has seen these probes and no others."""
        now = self.probes[0][0] if self.probes else until_slot
        model = like._blank_copy(limits_db, now)
        for slot, age, beams, levels_db in self.probes:
            model.advance(slot - now)
            model._observe(beams, levels_db, age)
            now = slot
        model.advance(until_slot - now)
        return model

    def rearrange(self, users: list[int | None]) -> None:
        """Keep these users' readings, in this order. None is a newcomer, who has none."""
        rows = [-1 if user is None else user for user in users]
        for index, (slot, age, beams, levels_db) in enumerate(list(self.probes)):
            self.probes[index] = (
                slot,
                age,
                beams,
                pad(levels_db, (0, 0, 0, 1), value=torch.nan)[rows],
            )

    def arrays(self) -> dict[str, Tensor]:
        if not self.probes:
            return {}
        slots, ages, beams, levels_db = zip(*self.probes, strict=True)
        return {
            "history/slots": torch.tensor(slots),
            "history/ages": torch.tensor(ages),
            "history/beams": torch.stack(beams),
            "history/levels_db": torch.stack(levels_db),
        }

    def restore(self, arrays: dict[str, Tensor], device: torch.device) -> None:
        if "history/slots" in arrays:
            slots, ages = (arrays[f"history/{name}"].tolist() for name in ("slots", "ages"))
            beams, levels_db = (
                arrays[f"history/{name}"].to(device) for name in ("beams", "levels_db")
            )
            self.probes.extend(zip(slots, ages, beams, levels_db, strict=True))
