"""The one owner of some links' state."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from botbeam._core.checks import check_size, tensor_of
from botbeam._core.inference import outside_inference
from botbeam._core.locks import Lock
from botbeam._core.random import seeded_rows
from botbeam.tracking import calls
from botbeam.tracking.blocks import Layout, Shared, Tables, aligned_bytes
from botbeam.tracking.compiled.engine import CompiledEngine, empty_call
from botbeam.tracking.layout import (
    LEDGER,
    MISSING,
    NAMED_STEP,
    NO_CHALLENGER,
    OWED,
    SILENT,
    STAND,
    TERM,
    USER,
)
from botbeam.tracking.plain.codes import decode
from botbeam.tracking.plain.engine import PlainEngine
from botbeam.tracking.radio_terms import RadioTerms
from botbeam.tracking.site.compiled.engine import SiteEngine
from botbeam.tracking.site.states import States
from botbeam.tracking.tables import Geometry, shared_tables
from botbeam.tracking.tuning import Tuning

_BOUND = ("state", "shared", "picks", "plain", "_call", "_idle", "_granting")


class ChannelFilter:
    """Beliefs about every user, and the choices that follow from them.

    On a CPU the blocks are NumPy's memory, which torch can neither move nor free. `state` and
    `shared` are views of them, and must not leave the package: give out copies.

    The `take` methods get `told`, which is beams `[links, count]` and float64 levels `[links,
    count, users]`: arrays on a CPU, and otherwise tensors. A single link's compiled call checks
    them as the `kind` of `_faults`, and returns a `Fault`. Any other's must be checked already.

    Args:
        limits_db: `[links, victims]`, float64 and on the device to use.
        db_per_decade: The unit of readings: 10 for powers, 20 for amplitudes, or 0 for dB.
        site: The states of a site, and the time from one of its sweeps to the next, if any.
        seed: Breaks ties. Link `i` uses `seed + i`.
        plain: True runs the plain engine on a CPU too. A name runs it through that backend of
            `torch.compile`.
    """

    #: Carries out a `Call`, of arrays if `on_host` and otherwise of tensors. Returns a `Fault`.
    _call: Callable[[Any], int]

    @outside_inference
    def __init__(
        self,
        geometries: tuple[Geometry, Geometry],
        limits_db: Tensor,
        tuning: Tuning,
        dtype: torch.dtype,
        terms: RadioTerms = RadioTerms(),  # noqa: B008
        *,
        db_per_decade: float = 0.0,
        site: tuple[States, float | None] | None = None,
        seed: int = 0,
        plain: bool | str = False,
    ) -> None:
        self.lock = Lock()
        self.tuning = tuning
        self._plain = plain
        self._db_per_decade = db_per_decade
        self.links = len(limits_db)
        self.device = limits_db.device
        self._leads = terms.switch_delay + terms.switch_cost > 0
        counts = [len(geometry.lobes) for geometry in geometries]
        states, sweep_seconds = site or (None, None)
        shared = shared_tables(geometries, tuning, dtype, states)
        self._allocate(shared, counts, limits_db.shape[1], len(terms.backoffs_db), terms.ages)
        own, target, victims = self.state
        own.terms[:] = torch.tensor(
            terms.row(tuning["tick_seconds"], sweep_seconds), dtype=torch.float64, device="cpu"
        )
        own.backoffs_db[:] = torch.tensor(terms.backoffs_db, dtype=torch.float64, device="cpu")
        own.ledger[:, LEDGER.tokens] = terms.burst
        own.ledger[:, LEDGER.feedback] = terms.feedback
        own.ledger[:, LEDGER.pace] = 1
        own.ledger[:, LEDGER.challenger_db] = NO_CHALLENGER
        own.answer[:, NAMED_STEP] = SILENT
        own.limits[:] = limits_db
        own.standing[:, STAND.allowed, : counts[0]] = 1
        ties = seeded_rows(torch.rand, (counts[0],), seed, self.links, "ties")
        own.standing[:, STAND.ties, : counts[0]] = ties
        target.scalars[..., USER.anchor_db] = math.nan
        target.scalars[..., USER.limit_db] = -math.inf
        victims.scalars[..., USER.anchor_db] = victims.scalars[..., USER.limit_db] = limits_db
        self._do(calls.START)

    @property
    def limits_db(self) -> Tensor:
        """A copy, `[links, victims]`."""
        return self.state.victims.scalars[..., USER.limit_db].clone()

    def blocks(self) -> tuple[np.ndarray, np.ndarray]:
        """Copies of the tables' block and of the links', on the host."""
        blocks = aligned_bytes(self.links, self.layout.link_bytes)
        blocks[:] = tensor_of(self._blocks).numpy(force=True)
        return self._tables.copy(), blocks

    def take_probes(self, told: Any, backoffs_db: Any, age: int, kind: int) -> int:
        """Readings of transmissions, at `backoffs_db [links, count]` or at full power for None.
        They end the slot, unless they are `age` slots late."""
        idle = self._idle
        lowered = idle.backoffs_db if backoffs_db is None else backoffs_db
        unit = self._db_per_decade
        return self._call((calls.PROBES, *told, lowered, idle.among, 0, age, kind, unit))

    def take_pilots(self, told: Any, age: int, kind: int) -> int:
        """As `take_probes`, for beams that carried no data."""
        idle = self._idle
        unit = self._db_per_decade
        return self._call((calls.PILOTS, *told, idle.backoffs_db, idle.among, 0, age, kind, unit))

    def take_report(
        self, told: Any, among: Any, user: int, age: int, kind: int, coded: bool = False
    ) -> int:
        """One user's strongest beams of `among [links, beams or 0]`, with levels or 5G's codes."""
        what = calls.CODED if coded else calls.REPORT
        unit = self._db_per_decade
        return self._call((what, *told, self._idle.backoffs_db, among, user, age, kind, unit))

    def decoded(self, codes: Tensor, user: int) -> Tensor:
        """The levels `[links, count]` that one user's `codes` are taken for. A bound is NaN."""
        return decode(codes, self.limits_db[:, user - 1, None] if user else None)[0]

    def update(self, beams: Tensor, levels_db: Tensor, age: int = 0) -> None:
        """Checked readings that end no slot, and that no budget counts."""
        self._do(calls.UPDATE, age, beams=beams, levels=levels_db)

    def take_position(self, positions: Tensor, user: int) -> None:
        """Where a site's user is now: `[links, 3]`, finite, float64 and on the device."""
        levels: Any = positions[:, None].contiguous()
        levels = levels.numpy() if self.on_host else levels
        self._call(self._idle._replace(what=calls.POSITION, levels=levels, user=user, number=0))

    def skip(self, slots: int) -> None:
        self._call(self._idle if slots == 1 else self._idle._replace(number=slots))

    def refresh(self) -> None:
        """Bring the forecasts and the picks up to date."""
        self._do(calls.REFRESH)

    def allow(self, among: Tensor | None) -> None:
        """Choose `among [links, beams]` from now on, or among all for None."""
        self._do(calls.ALLOW, 0, **({} if among is None else {"among": among}))

    def sweep(self, count: int) -> Tensor:
        """The beams `[links, count]` to measure only."""
        beams = torch.zeros(self.links, count, dtype=torch.long, device=self.device)
        self._do(calls.SWEEP, beams=beams)
        return beams

    def sweep_directly(self, beams: np.ndarray) -> int:
        """A single link's `sweep` into `beams [1, count]`, with no tensor. Returns a `Fault`."""
        return self._call((calls.SWEEP, beams, *self._idle[2:]))

    def grant(self, count: int, first: Tensor) -> tuple[Tensor, Tensor]:
        """This slot's beams and back-offs `[links, count]`, given each link's `first` beam."""
        beams = first[:, None].repeat(1, count)
        backoffs_db = torch.zeros_like(beams, dtype=torch.float64)
        self._do(calls.GRANT, beams=beams, backoffs_db=backoffs_db)
        return beams, backoffs_db

    def grant_directly(self, count: int) -> tuple[list[int], list[float]] | None:
        """A single link's own `grant`, with no tensor. It is None if too few beams are allowed."""
        if count not in self._granting:
            call = self._idle._replace(
                what=calls.GRANT,
                beams=np.zeros((1, count), np.int64),
                backoffs_db=np.zeros((1, count)),
            )
            self._granting[count] = call, call.beams[0].data, call.backoffs_db[0].data
        call, beams, backoffs_db = self._granting[count]
        beams[0] = calls.OWN_CHOICE
        return None if self._call(call) else (beams.tolist(), backoffs_db.tolist())

    def use_engine(self, plain: bool | str) -> None:
        self._plain = plain
        self._bind()

    def set_caution(self, caution: float) -> None:
        self.state.own.terms[:, TERM.caution] = caution
        self.refresh()

    def set_limits(self, limits_db: Tensor) -> None:
        """Move the limits `[links, victims]`, and keep the beliefs."""
        self._on_host(calls.RELIMIT, torch.nn.functional.pad(limits_db, (1, 0))[:, None])
        if self.layout.states:
            self.refresh()

    def relearn(self) -> None:
        """Make all beliefs anew from what the forecasts, the anchors and the limits hold."""
        self._on_host(
            calls.RELEARN, torch.zeros(self.links, 0, 0, dtype=torch.float64, device="cpu")
        )

    @outside_inference
    def rearrange(self, limits_db: Tensor, victims: Sequence[int | None]) -> None:
        """Each victim becomes the one that had this position, or a newcomer for None."""
        old = self.state
        layout = self.layout
        self._allocate(self._host_tables(), layout.counts, len(victims), layout.steps, layout.ages)
        new = self.state
        now = [place for place, then in enumerate(victims) if then is not None]
        new.target.scalars[..., USER.limit_db] = -math.inf
        new.victims.scalars[..., USER.anchor_db] = new.victims.scalars[..., USER.limit_db] = (
            limits_db
        )
        self._do(calls.START)
        # A newcomer has read none of the transmissions that hold tokens.
        rows = [*range(MISSING), *(OWED if then is None else MISSING + then for then in victims)]
        own = old.own._replace(owed=old.own.owed[:, rows], limits=limits_db)
        for mine, theirs in zip((*new.own, *new.target), (*own, *old.target), strict=True):
            mine.copy_(theirs)
        for mine, theirs in zip(new.victims, old.victims, strict=True):
            mine[:, now] = theirs[:, [victims[place] for place in now]]
        self.refresh()

    @outside_inference
    def use_bases(self, bases: Sequence[Tensor]) -> None:
        """Take another `likeness_basis` for each side. The beliefs must then be filled in anew."""
        own = self.state.own
        layout = self.layout
        shared = self._host_tables()
        if all(map(torch.equal, bases, (shared.target.basis, shared.victims.basis))):
            return
        target, victims = (
            tables._replace(basis=b, by_rank=b.T, remainder=(1 - b.square().sum(1)).clamp_min(0))
            for tables, b in zip(shared[1:], bases, strict=True)
        )
        shared = Shared(shared.choice, target, victims)
        self._allocate(shared, layout.counts, layout.victims, layout.steps, layout.ages)
        for mine, theirs in zip(self.state.own, own, strict=True):
            mine.copy_(theirs)

    @outside_inference
    def move(self, device: torch.device, dtype: torch.dtype) -> None:
        old = self.state
        layout = self.layout
        done: dict[int, Tensor] = {}
        choice, *sides = self._host_tables()
        for index, side in enumerate(sides):
            for name, part in side._asdict().items():
                exact = name in ("aims", "velocities", "constants", "ways", "site_facts")
                done.setdefault(id(part), part if exact else part.to(dtype))
            sides[index] = Tables(*(done[id(part)] for part in side))
        self.device = device
        self._allocate(
            Shared(choice, *sides), layout.counts, layout.victims, layout.steps, layout.ages
        )
        for mine, theirs in zip(self.state, old, strict=True):
            for new, part in zip(mine, theirs, strict=True):
                new.copy_(part)

    def _do(self, what: int, number: int = 0, **tensors: Tensor) -> None:
        """Carry out a call that is checked. It fills in `tensors` that are contiguous."""
        arrays: Any = tensors
        if self.on_host:
            arrays = {name: np.ascontiguousarray(part.numpy()) for name, part in tensors.items()}
        self._call(self._idle._replace(what=what, number=number, **arrays))

    def _host_tables(self) -> Shared[Tensor]:
        return self.layout.shared_in(torch.from_numpy(self._tables))

    def _on_host(self, what: int, levels: Tensor) -> None:
        call = empty_call(what, self.links)
        if self.on_host:
            self._call(call._replace(levels=np.ascontiguousarray(levels.numpy())))
        elif self.device.type != "meta":
            blocks = self.blocks()[1]
            call = call._replace(levels=np.ascontiguousarray(levels.numpy(force=True)))
            CompiledEngine(self.layout, self._tables, blocks)(call)
            tensor_of(self._blocks).copy_(torch.from_numpy(blocks))

    def _allocate(self, shared: Shared[Tensor], counts: Sequence[int], *sizes: int) -> None:
        layout = Layout(shared, counts, *sizes)
        numbers = self.links * layout.link_bytes // layout.dtype.itemsize
        check_size("the tracker's state", numbers, "use fewer links or victims")
        self.layout = layout
        self._tables = layout.packed(shared)
        shape = (self.links, layout.link_bytes)
        self._blocks: Any = (
            aligned_bytes(*shape)
            if self.device.type == "cpu"
            else torch.zeros(shape, dtype=torch.uint8, device=self.device)
        )
        self._bind()

    @outside_inference
    def _bind(self) -> None:
        self.state = self.layout.state_in(tensor_of(self._blocks))
        self.shared = self.layout.shared_in(torch.from_numpy(self._tables).to(self.device))
        self.on_host = self.device.type == "cpu" and not self._plain
        backend = self._plain if isinstance(self._plain, str) else None
        self.plain = PlainEngine(
            self.layout, self._host_tables(), self.shared, self.state, self._leads, backend
        )
        self._idle = empty_call(calls.SKIP, self.links, 1)
        self._granting: dict[int, tuple[Any, ...]] = {}
        compiled = SiteEngine if self.layout.states else CompiledEngine
        self._call = (
            compiled(self.layout, self._tables, self._blocks) if self.on_host else self.plain
        )
        #: The first link's `Picks`, live, where the compiled step runs.
        self.picks: Any = memoryview(self.state.own.picks.numpy()[0]) if self.on_host else None

    def __getstate__(self) -> dict[str, Any]:
        with self.lock:
            blocks = (
                self._blocks.clone() if isinstance(self._blocks, Tensor) else self._blocks.copy()
            )
            return {n: v for n, v in vars(self).items() if n not in _BOUND} | {"_blocks": blocks}

    @outside_inference
    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes)
        for name in ("_tables", "_blocks"):
            given = attributes[name]
            own = given.clone() if isinstance(given, Tensor) else aligned_bytes(*given.shape)
            own[:] = given
            setattr(self, name, own)
        self._bind()
