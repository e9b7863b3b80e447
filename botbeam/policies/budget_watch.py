"""Warnings for when a budget silences the radio, or promises less than its user may think."""

import warnings

from botbeam.tracking.channel_filter import ChannelFilter
from botbeam.tracking.layout import LEDGER, OWED, READ, UNKNOWN, UNREAD
from botbeam.tracking.radio_terms import RadioTerms


class BudgetWatch:
    """Gives each warning once. It looks at a link's state only while one can still be due."""

    def __init__(self, terms: RadioTerms) -> None:
        self._terms = terms
        #: Whether the promise could yet be given up, and whether that could happen now.
        self._unsure = terms.budget is not None and terms.reads_data_beam is None
        self.sounded = False
        self._warned_of_delay = False
        self._last_look = 0

    def resume(self, filter: ChannelFilter) -> None:
        """Go on from a saved state, whose warnings have been given."""
        ledger = filter.state.own.ledger
        if not ledger.is_meta:
            self._unsure &= bool((ledger[:, LEDGER.feedback] == UNKNOWN).any())
            self.sounded = self._unsure and bool(ledger[:, LEDGER.sounded].any())

    def note_sounding(self) -> None:
        """Pilots or a report have come."""
        self.sounded = self._unsure

    def check_promise(self, filter: ChannelFilter, slot: int) -> None:
        """To be run after each call, while `sounded`. A device is waited for only once in each
        reading delay, so there the warning can come that much later."""
        ledger = filter.state.own.ledger
        if not ledger.is_cpu:
            if slot < self._last_look + self._terms.ages:
                return
            self._last_look = slot
        states = set() if ledger.is_meta else set(ledger[:, LEDGER.feedback].tolist())
        self.sounded = self._unsure = UNKNOWN in states and UNREAD not in states
        if UNREAD in states:
            warnings.warn(
                f"no transmission was read within reading_delay={self._terms.reading_delay} slots, "
                "though pilots or reports came, so the budget is now only an aim and no promise; "
                "if the data beam is never read, pass reads_data_beam=False, and if it is read "
                "late, raise reading_delay or pass reads_data_beam=True",
                stacklevel=4,
            )

    def check_silence(self, filter: ChannelFilter) -> None:
        """To be run when a transmission may have been refused. It never waits for a device."""
        own = filter.state.own
        if self._warned_of_delay or not own.ledger.is_cpu:
            return
        ledger = own.ledger.numpy()
        tokens = ledger[:, LEDGER.tokens]
        held = own.owed.numpy()[:, OWED].sum(-1)
        spent = self._terms.burst - tokens
        late = (ledger[:, LEDGER.feedback] == READ) & (tokens - held < 1) & (held > spent)
        if late.any():
            self._warned_of_delay = True
            warnings.warn(
                f"the radio is silent since {held[late].max():g} transmissions still wait for "
                "their readings, and each holds a token; readings that are d slots late let it "
                f"send in at most burst / d of the slots, so raise burst={self._terms.burst:g} "
                "above that delay",
                stacklevel=3,
            )

    def check_noise(self, filter: ChannelFilter) -> None:
        """Noise alone is over a limit with the chance `exp(−limit / floor)`."""
        budget = self._terms.budget
        floor_db = self._terms.floor_db
        limits_db = filter.limits_db
        if budget is None or floor_db is None or limits_db.is_meta:
            return
        each = (-(10 ** ((limits_db - floor_db) / 10))).exp()
        if (chance := float((1 - (1 - each).prod(1)).max())) >= budget:
            warnings.warn(
                "a limit is so near the noise floor that noise alone is read over it in "
                f"{chance:.1%} of slots, which spends the budget of {budget:.1%} and will silence "
                "the radio; raise the limit or the budget, or average the readings",
                stacklevel=4,
            )
