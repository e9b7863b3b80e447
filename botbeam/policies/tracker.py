"""The default policy, which needs only a codebook, the limits and their unit."""

import copy
import dataclasses
import inspect
import math
from collections.abc import Sequence
from typing import Any, Self

import torch
from torch import Tensor

from botbeam._core import faults
from botbeam._core.checks import (
    Device,
    check_integer,
    check_number,
    check_thresholds,
    real_tensor,
    tensor_of,
)
from botbeam._core.locks import atomic
from botbeam._core.units import DB_PER_DECADE, convert
from botbeam._migrations.trackers import restore_tracker
from botbeam.acquisition import BudgetedUCB, CompliantUCB, PrimalDualUCB
from botbeam.io.atomic import FilePath, prepare_folder, write_atomically
from botbeam.policies.base import Probe
from botbeam.policies.budget_watch import BudgetWatch
from botbeam.policies.channel_model import ChannelModel
from botbeam.policies.intake import Told
from botbeam.policies.model_policy import ModelPolicy
from botbeam.policies.site import Site
from botbeam.policies.tracker_acquisition import acquisition_of, scores
from botbeam.radio.budget import Budget
from botbeam.radio.codebook import CodebookLike
from botbeam.tracking import saving
from botbeam.tracking.channel_filter import ChannelFilter
from botbeam.tracking.layout import LEDGER, OWED, PICK, RECALL, SILENT, STAND, UNREAD
from botbeam.tracking.radio_terms import RadioTerms
from botbeam.tracking.tables import geometries_of
from botbeam.tracking.tuning import MODEL, Tuning, TuningLike

_HOOKS = "_choose", "_best_beams", "_sweep_beams", "_learn", "_learn_strongest", "_step", "_skip"


class BeamTracker(ModelPolicy):
    """Keeps a beam on a moving user, and the victims within their limits.

    It maximises signal, plus the worth of what a probe teaches, less a price times the chance of a
    violation. No argument past `unit` is needed. For those not listed here see `Policy`.

    Args:
        caution: Higher gives up more signal for fewer violations. It can be changed at any time.
        limit: "slot" weighs the risk of a violation in every slot. "average" holds only each
            victim's long-run mean amplitude to its limit, through `PrimalDualUCB`, and ignores
            `caution`.
        slot_seconds: How long a slot lasts. Without it, the pace is learnt from the readings.
        switch_delay: The slots until a newly named data beam is in use.
        switch_cost: The slots of signal that each switch loses.
        noise_floor: The receivers' noise, in `unit`. Without it, it is learnt.
        budget: The share of slots that may be read over a limit, such as 0.02. In any n slots in a
            row, at most `burst + budget·n` transmissions are. It takes the place of `caution`,
            and `ask_power` that of `ask` and `best_beam`.
        burst: How many violations may come at once. It is also the most transmissions that can
            wait for their readings, so readings that are d slots late cap airtime at `burst / d`.
        backoffs_db: The radio's power steps, in dB under full power. Silence is always a choice.
        reading_delay: The most slots by which a transmission's readings can be late. Until they
            come, or this time is up, it counts against the budget as a violation.
        reads_data_beam: Whether the readings of transmissions will be told. False is for radios
            that measure only by pilots or reports: the budget is then an aim, and no promise.
            Left unsaid, that is concluded, with a warning, once pilots or reports have come and
            the first transmission has gone unread for `reading_delay`.
        site: What is known of this place from earlier passes, as a `Site` of the same beams.
        tuning: A file that `botbeam fit` wrote. By default, the shipped constants.
        engine: "auto" runs compiled code on a CPU, and plain torch on any other device. "torch"
            runs plain torch on a CPU too, which is slow, but is just what a GPU would run.
        compile: True runs a batch's slot through `torch.compile`, as suits a GPU. It may also be
            the name of a backend. On a CPU the default is faster.

    Example:
        >>> tracker = BeamTracker(64, thresholds=[-70], unit="dBm", slot_seconds=0.01)
        >>> beam = tracker.ask()
        >>> tracker.tell(beam, -58.0, [-81.0])
    """

    saved_as = "BeamTracker"
    _bound_names = ("_direct", "_live_choice", "_live_best")
    model: ChannelModel

    def __init_subclass__(cls) -> None:
        for hook in _HOOKS:
            if getattr(cls, hook) is not getattr(BeamTracker, hook):
                raise TypeError(
                    f"a slot of BeamTracker is one compiled call, which would ignore {hook}; "
                    "override its public methods, or write a Policy that holds a tracker"
                )
        super().__init_subclass__()

    def __init__(
        self,
        codebook: CodebookLike,
        thresholds: Any = (),
        *,
        unit: str,
        caution: float = 1.0,
        limit: str = "slot",
        slot_seconds: float | None = None,
        switch_delay: float = 0,
        switch_cost: float = 0,
        noise_floor: float | None = None,
        budget: float | None = None,
        burst: float = 10,
        backoffs_db: Any = (0,),
        reading_delay: int = 64,
        reads_data_beam: bool | None = None,
        site: Site | None = None,
        tuning: TuningLike = None,
        seed: int = 0,
        batch_size: int | None = None,
        device: Device = None,
        dtype: torch.dtype = torch.float64,
        engine: str = "auto",
        compile: bool | str = False,
    ) -> None:
        super().__init__(
            codebook,
            thresholds,
            unit=unit,
            seed=seed,
            batch_size=batch_size,
            device=device,
            dtype=dtype,
        )
        floor_db = None
        if noise_floor is not None:
            noise_floor = check_number(
                "noise_floor", noise_floor, above=None if self.unit == "dB" else 0
            )
            floor_db = float(
                self._in_db(torch.tensor(noise_floor, dtype=torch.float64, device="cpu"))
            )
        self._site = _checked_site(site, len(self.codebook))
        self._noise_floor = noise_floor
        self._engine = engine
        self._compile = compile
        plain = _plain_engine(engine, compile)
        self._terms = RadioTerms(
            caution,
            limit,
            slot_seconds,
            switch_delay,
            switch_cost,
            floor_db,
            budget,
            burst,
            backoffs_db,
            reading_delay,
            reads_data_beam,
        )
        self._watch = BudgetWatch(self._terms)
        self._filter = ChannelFilter(
            geometries_of(self.codebook),
            self._in_db(self._spelt),
            Tuning.of(tuning),
            dtype,
            self._terms,
            db_per_decade=DB_PER_DECADE.get(self.unit, 0.0),
            site=None if site is None else (site._states, site.sweep_seconds),
            seed=self.seed,
            plain=plain,
        )
        self.model = ChannelModel.around(self._filter, self.batch_size)
        self._bind()
        self._watch.check_noise(self._filter)

    @property
    def caution(self) -> float:
        """The dial that trades signal for fewer violations."""
        return self._terms.caution

    @caution.setter
    @atomic
    def caution(self, caution: float) -> None:
        self._terms = dataclasses.replace(self._terms, caution=caution)
        self._filter.set_caution(self._terms.caution)

    @property
    def tuning(self) -> Tuning:
        """The constants in use, by name. Another tracker takes them as its `tuning`."""
        return self._filter.tuning

    @property
    def site(self) -> Site | None:
        """The site as it was given, without its passes, or None."""
        return self._site

    @property
    @atomic
    def site_trust(self) -> Tensor:
        """The site's weight against the blind filter's, from 0 to 1, by how well each has forecast
        of late: `[users]`, or `[batch_size, users]`. User 0 is the target."""
        self._require_site("site_trust")
        return self._unbatch(saving.recalls_of(self._filter, RECALL.odds).sigmoid())

    @property
    @atomic
    def tokens(self) -> Tensor:
        """How many more violations the budget has room for: a scalar, or `[batch_size]`.

        Transmissions whose readings have not come are taken off. Under 1, the radio is silent.
        """
        own = self._filter.state.own
        self._require_budget("tokens")
        return self._unbatch(own.ledger[:, LEDGER.tokens] - own.owed[:, OWED].sum(-1))

    @property
    @atomic
    def promising(self) -> Any:
        """Whether the budget's promise is in force: a bool, or a tensor `[batch_size]`.

        It is not without a budget, or where the data beam is not read.
        """
        read = self._filter.state.own.ledger[:, LEDGER.feedback] < UNREAD
        promising = read & (self._terms.budget is not None)
        return promising if self.batch_size else bool(promising)

    @property
    @atomic
    def acquisition(self) -> CompliantUCB | PrimalDualUCB | BudgetedUCB:
        """This slot's acquisition function on `model.choices`, with its bonus for unseen beams.

        With a budget its points are its own `choices`: a beam, and its share of full power.
        `[0, 0]` is silence.
        """
        return acquisition_of(self.model, self._terms)

    def ask_many(self, count: int) -> Any:
        self._forbid_budget("ask_many")
        return super().ask_many(self._check_count(count))

    def ask_sweep(self, count: int) -> Any:
        with self._lock:
            self._catch_up()
            if self._direct and type(count) is int and 0 < count <= self._intake.size:
                beams = self._intake.room_for(count)
                if not self._filter.sweep_directly(beams):
                    return beams[0].tolist()
            return super().ask_sweep(self._check_count(count))

    def ask_power(self, count: int | None = None) -> tuple[Any, Any]:
        """The beam for this slot's data, and by how many dB to lower the power. It needs a budget.

        A back-off of inf means silence: send nothing, and call `skip`. Otherwise the transmission
        counts against the budget until `tell` brings its readings. Asking again in the same slot
        gives the same answer, unless `allow` has barred its beam. A batch gets two tensors
        `[batch_size]`.

        Where the data beam is not read, as with pilots or reports, this is the beam for data only.

        Args:
            count: For several transmissions in one slot: two lists, or `[batch_size, count]`.
                Those for which the budget has no room are silent.

        Example:
            >>> careful = BeamTracker(64, [-70], unit="dBm", budget=0.02, backoffs_db=[0, 6])
            >>> beam, backoff_db = careful.ask_power()
            >>> careful.tell(beam, -58.0, [-81.0], backoff_db=backoff_db)
        """
        with self._lock:
            self._catch_up()
            self._require_budget("ask_power")
            wanted = 1 if count is None else count
            direct = self._direct and type(wanted) is int and 0 < wanted <= self._intake.size
            if direct and (granted := self._filter.grant_directly(wanted)):
                beams, backoffs_db = granted
                if backoffs_db[-1] == math.inf:
                    self._watch.check_silence(self._filter)
                return (beams[0], backoffs_db[0]) if count is None else (beams, backoffs_db)
            both = self._filter.grant(
                1 if count is None else self._check_count(count), self._choose()
            )
            self._watch.check_silence(self._filter)
            if count is None:
                both = both[0][:, 0], both[1][:, 0]
            return both if self.batch_size else (both[0][0].tolist(), both[1][0].tolist())

    def tell(
        self,
        beam: Any,
        rss: Any,
        interference: Any = (),
        *,
        age: int = 0,
        backoff_db: Any = None,
        check: bool = True,
    ) -> None:
        """As `Policy.tell`, with levels as they were measured.

        Args:
            age: How many slots ago the readings were made. Late ones end no slot.
            backoff_db: By how much the power was lowered: one number, or one for each link or
                beam. inf is silence, whose readings are ignored. A list of beams with no
                `backoff_db` is pilots, which a budget does not count.

        Example:
            >>> tracker.tell(12, -60.0, [-79.0], age=1)  # the last slot's readings, late
        """
        with self._lock:
            self._catch_up()
            age = (
                0 if type(age) is int and not age else check_integer("age", age, 0, faults.MOST_AGE)
            )
            told = self._intake.probes(beam, rss, interference, check)
            sent = backoff_db is not None or type(beam) is int or self._intake.is_single(beam)
            backoffs_db = None
            if backoff_db is not None:
                backoffs_db = self._intake.backoffs(backoff_db, told[0].shape, check)
            if self._links > 1 or not self._filter.on_host:
                self._intake.check("beam", told, check)
            kind = self._intake.kind if check else faults.UNCHECKED
            if sent:
                fault = self._filter.take_probes(told, backoffs_db, age, kind)
            else:
                fault = self._filter.take_pilots(told, age, kind)
            if fault:
                raise self._intake.refusal(fault, "beam", told)
            self.slot += not age
            if not sent:
                self._watch.note_sounding()
            if self._watch.sounded:
                self._watch.check_promise(self._filter, self.slot)

    @atomic
    def tell_report(
        self,
        beams: Any,
        rsrp: Any,
        differentials: Any = (),
        user: int = 0,
        age: int = 0,
        among: Any = None,
        *,
        check: bool = True,
    ) -> None:
        """As `tell_strongest`, from the codes of a 5G L1-RSRP report. The unit must be dBm.

        Each code is taken as the range that it stands for (3GPP TS 38.133, clause 10.1.6), and
        a victim's on its safe side. In a batch the first three have a leading `batch_size` axis.

        Args:
            beams: The reported beams, with the strongest first.
            rsrp: That beam's code, from 16 to 113. 113 is -44 dBm or more.
            differentials: Each other beam's code, from 0 to 15. 15 is 30 dB or more under it.

        Raises:
            ValueError: For a code out of range, a bad beam or an unknown user. Nothing changes.

        Example:
            >>> tracker.tell_report([12, 13, 11], 87, [1, 3], user=1, age=1)
        """
        if self.unit != "dB":
            raise ValueError(f'a report\'s codes are in dBm; pass unit="dBm", not {self.unit!r}')
        user = check_integer("user", user, 0, self._intake.victims)
        age = check_integer("age", age, 0, faults.MOST_AGE)
        told = self._intake.codes(beams, rsrp, differentials, check)
        mask = self._intake.measured(among, check)
        self._take_report(told, user, age, mask, check, coded=True)

    @atomic
    def tell_position(self, position: Any, user: int = 0, *, check: bool = True) -> None:
        """Say about where a user is now. It needs a site with positions, and ends no slot.

        Args:
            position: Metres along the site's 2 or 3 axes, or `[batch_size, 2 or 3]`. One that
                holds a NaN is missing.
            user: 0 for the target, or 1 for the first victim, and so on.
            check: As in `tell`.

        Example:
            >>> site = Site([sweeps_dbm], unit="dBm", positions=[positions_m])
            >>> BeamTracker(64, unit="dBm", site=site).tell_position([12.0, 3.5])
        """
        axes = self._require_site("tell_position")._states.places.shape[1]
        if not axes:
            raise ValueError("this site has no positions; make it with Site(..., positions=...)")
        user = check_integer("user", user, 0, self._intake.victims)
        metres = real_tensor("position", position)
        shape = (axes,) if self.batch_size is None else (self.batch_size, axes)
        if metres.shape != shape:
            raise ValueError(
                f"position must have shape {list(shape)}, as the site's have {axes} coordinates, "
                f"got {list(metres.shape)}"
            )
        if check and not metres.is_meta and metres.isinf().any():
            raise ValueError("position is infinite; pass NaN for one that is missing")
        metres = metres.detach().to(self.device, torch.float64).reshape(self._links, axes)
        self._filter.take_position(torch.nn.functional.pad(metres, (0, 3 - axes)), user)

    def skip(self, slots: int = 1) -> None:
        with self._lock:
            self._catch_up()
            if self._direct and type(slots) is int and slots == 1:
                self._filter.skip(1)
                self.slot += 1
            else:
                super().skip(slots)
            if self._watch.sounded:
                self._watch.check_promise(self._filter, self.slot)

    @atomic
    def allow(self, beams: Any) -> None:
        """From now on choose only among these beams, or among all again for None.

        A batch takes one list, or one for each link. Reports are taken to cover just these beams,
        unless they give their own `among`.

        Args:
            beams: Beam numbers `[count]` or `[batch_size, count]`, or None.

        Example:
            >>> tracker.allow([8, 9, 10, 11])
        """
        self._filter.allow(None if beams is None else tensor_of(self._intake.mask("beams", beams)))
        self._count_allowed()

    @atomic
    def set_thresholds(self, thresholds: Any) -> None:
        """Change the victims' limits, keeping what has been learnt.

        Args:
            thresholds: `[victims]` or `[batch_size, victims]`, in the tracker's unit.

        Example:
            >>> tracker.set_thresholds([-75])
        """
        limits = self._check_thresholds(thresholds)
        if limits.shape[1] != self._intake.victims:
            raise ValueError(
                f"thresholds must hold {self._intake.victims} limits; "
                "use add_victim or remove_victim to change their number"
            )
        self._filter.set_limits(self._in_db(limits))
        self._thresholds = limits
        self._bind()
        self._watch.check_noise(self._filter)

    @atomic
    def add_victim(self, threshold: Any) -> None:
        """Protect one more user, whose readings come last.

        Args:
            threshold: Its limit in the tracker's unit: one number, or `[batch_size]`.

        Example:
            >>> tracker.add_victim(-72)
        """
        limit = real_tensor("threshold", threshold)
        limits = self._thresholds
        if limit.shape not in ((), (self.batch_size,)):
            raise ValueError(f"threshold must be one number, got shape {list(limit.shape)}")
        limits = torch.cat([limits, limit.to(limits).expand(self._links)[:, None]], 1)
        self._rearrange(limits, [*range(limits.shape[1] - 1), None])

    @atomic
    def remove_victim(self, victim: int) -> None:
        """Stop protecting a victim. Later ones move up.

        Args:
            victim: Its position in `thresholds`, from 0.

        Example:
            >>> tracker.remove_victim(1)
        """
        count = self._intake.victims
        if not count:
            raise ValueError("there is no victim to remove")
        victim = check_integer("victim", victim, 0, count - 1)
        kept = [other for other in range(count) if other != victim]
        self._rearrange(self._thresholds[:, kept], kept)

    def export(self, folder: FilePath, *, prefix: str = "botbeam", cpu: str = "portable") -> None:
        """Write this tracker for C: `botbeam.h`, `botbeam.o` and `botbeam_example.c`.

        Each link that the C program makes starts from what this tracker knows now, and takes its
        levels in dB. It needs Linux, and no C compiler.

        Args:
            folder: Where to write them. It is made if need be.
            prefix: Takes the place of "botbeam" in the names of the files and of all that they
                define, so that several exports can be linked together.
            cpu: "portable" for any processor of this machine's architecture, "native" for this
                machine's own, or one of LLVM's names, such as "x86-64-v3".

        Example:
            >>> BeamTracker(64, [-70], unit="dBm").export("firmware", cpu="portable")
        """
        from botbeam.tracking.export.files import exported

        if self.batch_size is not None:
            raise ValueError(
                "a batch cannot be exported; export a tracker with no batch_size, "
                "and call botbeam_init once for each link"
            )
        if self._site is not None:
            raise ValueError("C cannot run a site yet; export a tracker that has none")
        with self._lock:
            self._catch_up()
            snapshot = copy.copy(self._filter)
        files = exported(snapshot, prefix, cpu)
        folder = prepare_folder(folder)
        for name, content in files.items():
            write_atomically(folder / name, content)

    def own_budget(self) -> Budget | None:
        terms = self._terms
        # They were checked when the tracker was made.
        return (
            None if terms.budget is None else Budget(terms.budget, terms.burst, terms.backoffs_db)
        )

    @atomic
    def backoff_for(self, beam: int, running: int) -> float:
        # A single link's back-off in dB for this beam, or inf for silence. It changes nothing, so
        # the caller counts the `running` transmissions, which hold a token each.
        if self._terms.budget is None:
            return 0.0
        picks = self._filter.state.own.picks[0].tolist()
        if picks[PICK.step] == SILENT or self.tokens - running < 1:
            return math.inf
        if beam == picks[PICK.probe]:
            return self._terms.backoffs_db[picks[PICK.step]]
        return self._terms.backoffs_db[int(scores(self.model, 1.0)[:, 0, beam].argmax())]

    def use_engine(self, engine: str, compile: bool | str) -> None:
        self._filter.use_engine(_plain_engine(engine, compile))
        self._engine = engine
        self._compile = compile
        self._bind()

    def follow_limits(self, victims: list[str], limits: dict[str, float]) -> None:
        wanted = self._check_thresholds(list(limits.values()))
        if victims != list(limits):
            before = [victims.index(name) if name in victims else None for name in limits]
            held = [
                wanted[:, now] if then is None else self._thresholds[:, then]
                for now, then in enumerate(before)
            ]
            self._rearrange(torch.stack(held, 1) if held else wanted, before)
        if not torch.equal(wanted, self._thresholds):
            self.set_thresholds(wanted[0])

    def blank_copy(self) -> Self:
        saved, _ = self._saved_settings()
        names = set(inspect.signature(type(self)).parameters) - {"thresholds"}
        blank = type(self)(
            **{name: getattr(self, name) if hasattr(self, name) else saved[name] for name in names}
        )
        # Which beams the radio has configured is a fact of the radio, and was not learnt.
        blank.allow(self._filter.state.own.standing[0, STAND.allowed].nonzero()[:, 0].tolist())
        return blank

    @property
    def _thresholds(self) -> Tensor:
        """The filter holds the limits. As given, they are spared two conversions' rounding."""
        if self._followed is None:
            return self._spelt
        limits_db = self._filter.limits_db
        spelt = self._spelt.to(self._filter.device)
        return torch.where(
            self._in_db(spelt) == limits_db, spelt, convert(limits_db, "dB", self.unit)
        )

    @_thresholds.setter
    def _thresholds(self, limits: Tensor) -> None:
        self._spelt = limits

    def _bind(self) -> None:
        # A single link on a CPU takes Python values straight to the compiled step.
        self._direct = self.batch_size is None and self._filter.on_host
        picks = self._filter.picks
        live = self._direct and self._terms.budget is None
        self._live_choice = picks[PICK.probe :] if live else None
        self._live_best = picks[PICK.held :] if live else None
        self._filter.state.own.limits.copy_(self._thresholds)
        self._count_allowed()

    def _in_db(self, levels: Tensor) -> Tensor:
        return convert(levels, self.unit, "dB")

    def _handed_out(self, call: str, beams: Tensor) -> Any:
        self._forbid_budget(call)
        return super()._handed_out(call, beams)

    def _forbid_budget(self, name: str) -> None:
        if self._terms.budget is not None:
            raise ValueError(f"with a budget, {name} cannot name the power; call ask_power")

    def _require_budget(self, name: str) -> None:
        if self._terms.budget is None:
            raise ValueError(f"{name} needs a budget; pass one, such as budget=0.02, or call ask")

    def _require_site(self, name: str) -> Site:
        if self._site is None:
            raise ValueError(f"{name} needs a site; make the tracker with site=Site(...)")
        return self._site

    def _count_allowed(self) -> None:
        """Kept on the host, so that asking never waits for a device."""
        counts = self._filter.state.own.standing[:, STAND.allowed].sum(-1)
        self._fewest_allowed = len(self.codebook) if counts.is_meta else int(counts.min())

    def _check_count(self, count: Any) -> int:
        return check_integer("count", count, 1, self._fewest_allowed)

    def _learn(self, probe: Probe) -> None:
        raise NotImplementedError("`tell` hands a slot's readings to the filter together")

    def _take_report(
        self, told: Told, user: int, age: int, among: Any, check: bool, coded: bool = False
    ) -> None:
        kind = faults.CODES if coded else self._intake.kind
        kind = kind if check else faults.UNCHECKED
        if self._links > 1 or not self._filter.on_host:
            self._intake.check("beams", told, check, among, kind)
        if fault := self._filter.take_report(told, among, user, age, kind, coded):
            raise self._intake.refusal(fault, "beams", told, among)
        self._watch.note_sounding()
        if self._watch.sounded:
            self._watch.check_promise(self._filter, self.slot)

    def _skip(self, slots: int) -> None:
        self._filter.skip(slots)

    def _choose(self) -> Tensor:
        return self._filter.state.own.picks[:, PICK.probe].clone()

    def _best_beams(self) -> Tensor:
        return self._filter.state.own.picks[:, PICK.held].clone()

    def _sweep_beams(self, count: int) -> Tensor:
        return self._filter.sweep(count)

    def _scores(self, pending: Tensor | None = None) -> Tensor:
        if pending is None:
            return scores(self.model, 1.0).amax(0)
        share_left = self.model.variance_after(pending)[0] / self.model.moments()[1][0]
        return scores(self.model, share_left.sqrt()).amax(0)

    def _predict(self, quantile: float) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        level, lower, upper = (
            convert(self.model.quantile_db(chance), "dB", self.unit)
            for chance in (0.5, 1 - quantile, quantile)
        )
        return level, lower, upper, self.model.compliance()

    def _rearrange(self, limits: Tensor, victims: Sequence[int | None]) -> None:
        """Each victim becomes the one that had this position, or a newcomer for None."""
        limits = check_thresholds(limits, self.unit, self._links)
        self._filter.rearrange(self._in_db(limits), victims)
        self._thresholds = limits
        self._open_intake()
        self._bind()
        self._watch.check_noise(self._filter)

    def _live_state(self) -> dict[str, Tensor]:
        beliefs = saving.beliefs_of(self._filter)
        return {f"model.{name}": part for name, part in beliefs.items()} | saving.choices_of(
            self._filter
        )

    def _saved_settings(self) -> tuple[dict[str, Any], dict[str, Tensor]]:
        settings = dataclasses.asdict(self._terms)
        del settings["floor_db"]
        more = {"noise_floor": self._noise_floor, "engine": self._engine, "compile": self._compile}
        settings |= more | {"model": MODEL, "tuning": dict(self.tuning)}
        if self._site is None:
            return settings, {}
        header, arrays = self._site._saved()
        return settings | {"site": header}, {f"site/{name}": part for name, part in arrays.items()}

    @classmethod
    def _revive(
        cls,
        settings: dict[str, Any],
        arrays: dict[str, Tensor],
        state: dict[str, Tensor],
        slot: int,
    ) -> Self:
        model = settings.pop("model")
        constants = settings.pop("tuning", None)
        if "site" in settings:
            parts = {name.removeprefix("site/"): part for name, part in arrays.items()}
            settings["site"] = Site._revive(settings["site"], parts)
        tracker = cls(**settings, tuning=constants and Tuning.for_model(model, constants))
        tracker.slot = slot
        restore_tracker(tracker._filter, state)
        tracker._watch.resume(tracker._filter)
        tracker._bind()
        return tracker


def _checked_site(site: Any, beams: int) -> Site | None:
    if site is None:
        return None
    if not isinstance(site, Site):
        raise ValueError(f"site must be a Site, as from Site.load(path), got {site!r:.80}")
    if site.beams != beams:
        raise ValueError(
            f"the site has {site.beams} beams, but the codebook has {beams}; "
            "learn it from logs of this codebook"
        )
    return site._without_passes()


def _plain_engine(engine: str, compile: bool | str) -> bool | str:
    """The filter's `plain`."""
    if engine not in ("auto", "torch"):
        raise ValueError(f'engine must be "auto" or "torch", got {engine!r}')
    if compile not in (False, True) and compile not in torch.compiler.list_backends(()):
        raise ValueError(f"compile must be True, False or a backend's name, got {compile!r}")
    return "inductor" if compile is True else compile or engine == "torch"
