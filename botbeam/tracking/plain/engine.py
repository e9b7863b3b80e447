"""Runs the plain calls on blocks on any device, as they are or through `torch.compile`."""

import functools
import math
import types
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from botbeam._core.checks import tensor_of
from botbeam._core.inference import outside_inference
from botbeam.tracking import calls, rules
from botbeam.tracking.blocks import Layout, Shared, State, Tables
from botbeam.tracking.calls import Call
from botbeam.tracking.constants import Choice, Filter
from botbeam.tracking.plain import answer, budget, choice, codes, user
from botbeam.tracking.plain import calls as plain
from botbeam.tracking.plain.readings import sorted_readings
from botbeam.tracking.plain.state import Link, Model, Side, read, stacked
from botbeam.tracking.site.plain import calls as site

_GRAPHS_KEPT = 256
_TRACED = (
    calls.PROBES,
    calls.PILOTS,
    calls.REPORT,
    calls.CODED,
    calls.SKIP,
    calls.SWEEP,
    calls.POSITION,
)


def carry_out(
    model: Model, state: State[Tensor], call: Call[Tensor], number: Tensor
) -> tuple[State[Tensor] | None, tuple[Tensor, ...]]:
    """The new state, and the beams and back-offs that the call fills in.

    `number [links, 1]` is the call's, whose own only says whether it is 0. So one graph serves
    every age, and every length of a skip.
    """
    link = read(state, (len(model.target.tables.lobes), len(model.victims.tables.lobes)))
    what = call.what
    if what == calls.SWEEP:
        return None, (choice.sweep(model, link, call.beams.shape[1]),)
    if what == calls.GRANT:
        link, beams, backoffs_db = answer.grant(model, link, call.beams[:, :1], call.beams.shape[1])
        return stacked(link), (beams, backoffs_db)
    if what == calls.SKIP:
        link = site.skip(model, link, number) if model.has_site else link
        link = plain.skip(model, link, number)
    elif what in (calls.REPORT, calls.CODED):
        link = _report(model, link, call, number)
    elif what in (calls.PROBES, calls.PILOTS, calls.UPDATE):
        link = _tell(model, link, call, number)
    elif what == calls.ALLOW:
        allowed = call.among if call.among.shape[1] else torch.ones_like(link.standing.allowed)
        standing = link.standing._replace(allowed=allowed.to(link.standing.ties))
        link = _refresh(model, answer.withdraw(link._replace(standing=standing)))
    elif what == calls.POSITION:
        link = plain.refresh(model, site.locate(model, link, call.levels[:, 0], call.user))
    elif what == calls.START:
        link = plain.start(model, site.start(model, link) if model.has_site else link)
    else:
        link = _refresh(model, link)
    return stacked(link), ()


def _refresh(model: Model, link: Link) -> Link:
    return plain.refresh(model, site.refresh(model, link) if model.has_site else link)


def _tell(model: Model, link: Link, call: Call[Tensor], age: Tensor) -> Link:
    r = sorted_readings(call.beams, call.levels, call.backoffs_db, call.db_per_decade, False)
    ends = call.what != calls.UPDATE and not call.number
    if model.has_site:
        link = site.tell(model, link, r, age, ends)
    if call.what == calls.PILOTS:
        link = plain.sounded(link)
    if call.what == calls.PROBES and budget.has_budget(link):
        limits = link.limits if call.db_per_decade else link.victims.scalars.limit_db[..., 0]
        sent = call.backoffs_db < math.inf if call.backoffs_db.shape[1] else call.beams >= 0
        link = budget.settle(
            model.constants, link, call.levels, limits, sent, None if ends else age
        )
    last = call.beams[:, -1:] if call.what == calls.PROBES else None
    return plain.tell(model, link, r, age, last, ends)


def _report(model: Model, link: Link, call: Call[Tensor], age: Tensor) -> Link:
    levels = call.levels[..., 0]
    under_db = torch.full_like(age, math.inf)
    if call.what == calls.CODED:
        limit_db = link.victims.scalars.limit_db[:, call.user - 1] if call.user else None
        levels, under_db = codes.decode(levels, limit_db)
    # Ranking would take a victim's levels off the safe side of their ranges.
    ranked = call.what == calls.REPORT or not call.user
    r = sorted_readings(call.beams, levels[..., None], call.backoffs_db, call.db_per_decade, ranked)
    among = call.among if call.among.shape[1] else link.standing.allowed > 0
    own, rest = plain.sort_report(model, link, r, under_db, call.user, among)
    if model.has_site:
        link = site.report(model, link, own, rest, call.user, age)
    return plain.report(model, budget.give_up(plain.sounded(link)), own, rest, call.user, age)


class PlainEngine:
    """`host` holds the same tables as `shared`, where their constants can be read."""

    def __init__(
        self,
        layout: Layout,
        host: Shared[Tensor],
        shared: Shared[Tensor],
        state: State[Tensor],
        leads: bool,
        backend: str | None,
    ) -> None:
        self._counts = layout.counts
        self._host = host
        self._shared = shared
        self._state = state
        self._leads = leads
        self._backend = backend
        self._graphs: dict[tuple[int, ...], Callable[..., Any]] = {}

    @functools.cached_property
    @outside_inference
    def model(self) -> Model:
        target, victims = (
            _side(Filter(*host.constants.tolist()), tables, count, self._counts[0], is_target)
            for host, tables, count, is_target in zip(
                self._host[1:], self._shared[1:], self._counts, (True, False), strict=True
            )
        )
        return Model(
            Choice(*self._host.choice.tolist()),
            target,
            victims,
            self._leads,
            bool(len(target.tables.by_state)),
        )

    def link(self) -> Link:
        """The present state, partly as live views."""
        return read(self._state, self._counts)

    def empty_call(self, what: int, number: int = 0) -> Call[Tensor]:
        beams = self._state.own.picks[:, :0]
        nothing = beams.double()
        return Call(what, beams, nothing[..., None], nothing, beams.bool(), 0, number, 0, 0.0)

    @torch.no_grad()
    def __call__(self, given: tuple[Any, ...]) -> int:
        """Carry out a `Call` that is already checked."""
        what, *arrays, who, number, _, db_per_decade = given
        beams, levels, backoffs_db, among = (
            tensor_of(part) if part.shape[1] else nothing
            for part, nothing in zip(arrays, self.empty_call(what)[1:5], strict=True)
        )
        call = Call(what, beams, levels, backoffs_db, among, who, int(number > 0), 0, db_per_decade)
        numbers = torch.full_like(self._state.own.ledger[:, :1], number)
        state = self._state
        run = self._runner(call)
        if run is not carry_out:
            # A graph cannot take views of one block under several dtypes.
            state = State(*(type(part)(*(view.clone() for view in part)) for part in state))  # type: ignore[arg-type]
        new, filled = run(self.model, state, call, numbers)
        for views, parts in zip(self._state, new or (), strict=False):
            for view, part in zip(views, parts, strict=True):
                view[..., : part.shape[-1]] = part
        for view, part in zip((call.beams, call.backoffs_db), filled, strict=False):
            view.copy_(part)
        return 0

    def _runner(self, call: Call[Tensor]) -> Callable[..., Any]:
        if self._backend is None or call.what not in _TRACED:
            return carry_out
        kind = (call.what, call.user, call.number, *(part.shape[1] for part in call[1:5]))
        if kind not in self._graphs:
            self._graphs[kind] = _graph(self._backend, (*kind, call.db_per_decade, self._facts()))
        return self._graphs[kind]

    def _facts(self) -> tuple[Any, ...]:
        """All that a graph takes as fixed."""
        tensors = [tensor for part in (*self._state, *self._shared[1:]) for tensor in part]
        constants = self.model.constants, self.model.target.constants, self.model.victims.constants
        shapes = tuple((tensor.shape, tensor.dtype, tensor.device) for tensor in tensors)
        return shapes, constants, tuple(self._counts), self._leads


@functools.lru_cache(_GRAPHS_KEPT)
def _graph(backend: str, facts: tuple[Any, ...]) -> Callable[..., Any]:
    """torch keeps only a few graphs for each code object, so each set of facts gets its own."""
    own = types.FunctionType(carry_out.__code__.replace(), carry_out.__globals__)
    return torch.compile(own, backend=backend, fullgraph=True, dynamic=False)


def _side(k: Filter, t: Tables[Tensor], count: int, beams: int, is_target: bool) -> Side:
    real = {
        name: getattr(t, name)[:count] for name in ("lobes", "aims", "peaks", "basis", "remainder")
    }
    real |= {name: getattr(t, name)[:, :count] for name in ("by_cell", "averages", "by_rank")}
    real |= {"logged": t.logged[:, :count], "by_state": t.by_state[..., :count]}
    t = Tables(*(part.clone() for part in t._replace(**real)))
    paths = rules.TARGET_PATHS if is_target else rules.VICTIM_PATHS
    return Side(k, t, user.blank(k, t, paths), beams // count, is_target)
