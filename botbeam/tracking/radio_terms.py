"""What a user may say of the radio and of its budget, checked."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from botbeam._core.checks import check_integer, check_number
from botbeam.radio.budget import BURST, Budget
from botbeam.tracking.layout import NEVER, READ, UNKNOWN, Terms

_MOST_SLOTS = 1e9
_LONGEST_WAIT = 10_000


@dataclass(frozen=True)
class RadioTerms:
    """`BeamTracker`'s arguments of the same names, with the noise floor in dB."""

    caution: float = 1.0
    limit: str = "slot"
    slot_seconds: float | None = None
    switch_delay: float = 0.0
    switch_cost: float = 0.0
    floor_db: float | None = None
    budget: float | None = None
    burst: float = 10.0
    backoffs_db: Any = (0.0,)
    reading_delay: int = 64
    reads_data_beam: bool | None = None

    def __post_init__(self) -> None:
        clean: dict[str, Any] = {
            "caution": check_number("caution", self.caution, minimum=0),
            "burst": float(BURST),
            "backoffs_db": (0.0,),
            "reading_delay": check_integer("reading_delay", self.reading_delay, 0, _LONGEST_WAIT),
        }
        for name in ("switch_delay", "switch_cost"):
            clean[name] = check_number(name, getattr(self, name), minimum=0, maximum=_MOST_SLOTS)
        if self.slot_seconds is not None:
            clean["slot_seconds"] = check_number("slot_seconds", self.slot_seconds, above=0)
        if self.reads_data_beam is not None:
            if not isinstance(self.reads_data_beam, bool | np.bool_):
                raise ValueError(
                    f"reads_data_beam must be True, False or None, got {self.reads_data_beam!r}"
                )
            clean["reads_data_beam"] = bool(self.reads_data_beam)
        if self.limit not in ("slot", "average"):
            raise ValueError(f'limit must be "slot" or "average", got {self.limit!r}')
        if budget := Budget.of(self.budget, self.burst, self.backoffs_db):
            if self.limit == "average":
                raise ValueError('a budget counts violations by slot, so leave out limit="average"')
            clean |= budget.keywords()
        vars(self).update(clean)

    @property
    def ages(self) -> int:
        """For how many slots a transmission may be owed its readings."""
        return 0 if self.budget is None else self.reading_delay + 1

    @property
    def feedback(self) -> int:
        """The ledger's at the start."""
        return {None: UNKNOWN, True: READ, False: NEVER}[self.reads_data_beam]

    def row(self, tick_seconds: float, sweep_seconds: float | None = None) -> Terms[float]:
        return Terms(
            caution=self.caution,
            averaging=float(self.limit == "average"),
            slot_ticks=(self.slot_seconds or 0.0) / tick_seconds,
            switch_delay=self.switch_delay,
            switch_cost=self.switch_cost,
            floor_db=math.nan if self.floor_db is None else self.floor_db,
            budget=self.budget or 0.0,
            burst=self.burst,
            slot_sweeps=self.slot_seconds / sweep_seconds
            if self.slot_seconds and sweep_seconds
            else 1.0,
        )
