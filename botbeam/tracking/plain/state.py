"""The state as typed tuples of tensors, shaped so that everything broadcasts."""

from typing import Any, NamedTuple, TypeVar

import torch
from torch import Tensor

from botbeam.tracking.blocks import Group, Own, State, Tables
from botbeam.tracking.constants import Choice, Filter
from botbeam.tracking.layout import (
    LATER,
    MOVED,
    MOVES,
    NOW,
    USER,
    Beams,
    Cells,
    Forecast,
    Ledger,
    Picks,
    Scalars,
    Standing,
    Terms,
)

Tree = TypeVar("Tree")


class Beliefs(NamedTuple):
    """About the target, or about the victims."""

    scalars: Scalars[Tensor]  # `[links, users, 1]`
    cells: Cells[Tensor]  # `[paths, links, users, cells]`
    moves: Tensor  # the cells' mass by velocity, `[velocities, paths, links, users, cells]`
    beams: Beams[Tensor]  # `[links, users, beams]`, as are the forecasts
    explained: Tensor  # `[rank, links, users, rank]`
    now: Forecast[Tensor]
    later: Forecast[Tensor]


class Memory(NamedTuple):
    """A site's beliefs about the target, or about the victims: the last parts of a `Group`."""

    whereabouts: Tensor
    recall: Tensor
    recalled: Tensor


class Memories(NamedTuple):
    target: Memory
    victims: Memory


class Link(NamedTuple):
    """All that changes. Numbers are `[links, 1]` and float64, and rows `[links, beams]`."""

    picks: Picks[Tensor]
    terms: Terms[Tensor]
    ledger: Ledger[Tensor]
    backoffs_db: Tensor  # `[links, steps]`
    owed: Tensor  # `[links, MISSING + victims, ages]`
    answer: Tensor  # `[links, NAMED_BEAM and NAMED_STEP, beams]`
    limits: Tensor  # `[links, victims]`
    standing: Standing[Tensor]
    target: Beliefs
    victims: Beliefs
    memories: Memories


class Side(NamedTuple):
    """All that does not change, for the target or for the victims."""

    constants: Filter
    tables: Tables[Tensor]  # of the real beams
    #: Beliefs before any reading, for one link and user.
    blank: Beliefs
    #: The codebook's beams for each of this side's.
    each: int
    is_target: bool


class Model(NamedTuple):
    """All that does not change."""

    constants: Choice
    target: Side
    victims: Side
    #: Whether a switch takes time, so that the later forecast differs.
    leads: bool
    has_site: bool


def changed(b: Beliefs, **values: Tensor) -> Beliefs:
    """The same beliefs but for these of their scalars, cells and beams."""

    def among(part: Any) -> Any:
        return type(part)(
            *[values.get(name, old) for name, old in zip(part._fields, part, strict=True)]
        )

    return b._replace(scalars=among(b.scalars), cells=among(b.cells), beams=among(b.beams))


def where(mask: Tensor, then: Tree, otherwise: Tree) -> Tree:
    """`torch.where`, through tuples of tensors."""
    first = then
    second = otherwise
    if isinstance(first, tuple) and isinstance(second, tuple):
        return type(then)(*[where(mask, *pair) for pair in zip(first, second, strict=True)])
    return then if then is otherwise else torch.where(mask, first, second)  # type: ignore[call-overload]


def share(dose: Tensor) -> Tensor:
    """What a rate, times a time, changes: about that while it is small, and never all."""
    return dose / (1 + dose)


def is_beam(beam: Tensor, like: Tensor) -> Tensor:
    """True at `beam [..., 1]` along the last axis of `like`."""
    return beam == torch.arange(like.shape[-1], device=like.device)


def read(state: State[Tensor], counts: tuple[int, ...]) -> Link:
    own = state.own
    return Link(
        Picks(*own.picks[..., None].unbind(1)),
        Terms(*own.terms[..., None].unbind(1)),
        Ledger(*own.ledger[..., None].unbind(1)),
        own.backoffs_db,
        own.owed,
        own.answer,
        own.limits,
        Standing(*own.standing[..., : counts[0]].unbind(1)),
        read_group(state.target, counts[0]),
        read_group(state.victims, counts[1]),
        Memories(_memory(state.target, counts[0]), _memory(state.victims, counts[1])),
    )


def _memory(group: Group[Tensor], beams: int) -> Memory:
    return Memory(group.whereabouts, group.recall, group.recalled[..., :beams])


def read_group(group: Group[Tensor], beams: int) -> Beliefs:
    paths = group.paths.permute(3, 2, 0, 1, 4)
    forecasts = group.forecasts[..., :beams]
    # Levels in dB keep their float64, so that no absolute level matters.
    exact = group.scalars[..., : USER.scale, None]
    rest = group.scalars[..., USER.scale :, None]
    scalars = Scalars(*exact.unbind(2), *rest.to(paths.dtype).unbind(2))
    return Beliefs(
        scalars._replace(fade=torch.ones_like(scalars.fade)),
        Cells(*paths[:MOVED].unbind()),
        paths[MOVES:],
        Beams(*group.beams[..., :beams].unbind(2)),
        group.explained.permute(2, 0, 1, 3) * scalars.fade,
        Forecast(*forecasts[:, :, NOW].unbind(2)),
        Forecast(*forecasts[:, :, LATER].unbind(2)),
    )


def stacked(link: Link) -> State[Tensor]:
    """The parts of the links' blocks, without their padding."""
    own = Own(
        torch.cat(link.picks, 1),
        torch.cat(link.terms, 1),
        torch.cat([number.double() for number in link.ledger], 1),
        link.backoffs_db,
        link.owed,
        link.answer,
        link.limits,
        torch.stack(link.standing, 1),
    )
    return State(
        own,
        _stacked_group(link.target, link.memories.target),
        _stacked_group(link.victims, link.memories.victims),
    )


def _stacked_group(b: Beliefs, memory: Memory) -> Group[Tensor]:
    paths = torch.cat([torch.stack([*b.cells, b.moves.sum(0)]), b.moves])
    return Group(
        torch.cat([number.double() for number in b.scalars], 2),
        paths.permute(2, 3, 1, 0, 4),
        torch.stack(b.beams, 2),
        torch.stack([torch.stack(b.now, 2), torch.stack(b.later, 2)], 2),
        b.explained.permute(1, 2, 0, 3),
        *memory,
    )
