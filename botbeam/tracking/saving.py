"""A filter's state as named tensors, and back.

Beliefs open as they were if their model had today's rows, or the first of them. Others are made
anew from the forecast, which is saved beside them in terms that do not depend on the model.
"""

import copy
import math

import torch
from torch import Tensor

from botbeam._core.inference import outside_inference
from botbeam._migrations.beliefs import Outline, as_of_today
from botbeam.tracking import rules
from botbeam.tracking.blocks import Group
from botbeam.tracking.channel_filter import ChannelFilter
from botbeam.tracking.layout import (
    LANES,
    MASS,
    MISSING,
    NAMED_BEAM,
    NAMED_STEP,
    NEVER,
    NOW,
    USER,
    Forecast,
    Ledger,
    Picks,
    Standing,
)
from botbeam.tracking.plain.state import Memory
from botbeam.tracking.tuning import MODEL

#: Of a `state_dict`. Those of versions 1 and 2 have no number.
VERSION = 3
_SIDES = ("target", "victims")
_ROWS = {"picks": Picks._fields, "ledger": Ledger._fields, "standing": Standing._fields}
_SIGNED = ("tokens", "log_price", "challenger_db", "edge")
_SHARES = ("allowed", "ties", "chance", "answered", "sounded", "lapsed", "compared")


def scalars_of(filter: ChannelFilter, row: int) -> Tensor:
    """`[users, links, 1]`."""
    return torch.cat([group.scalars[..., row] for group in filter.state[1:]], 1).T[..., None]


def recalls_of(filter: ChannelFilter, row: int) -> Tensor:
    """`[links, users]`."""
    return torch.cat([group.recall[..., row] for group in filter.state[1:]], 1)


def forecasts_of(filter: ChannelFilter) -> Forecast[Tensor]:
    """Each `[users, links, beams]`, in y. Pairs repeat what a victim hears of their sent beam."""
    rows = [
        group.forecasts[:, :, NOW, :, :count].repeat_interleave(
            filter.layout.counts[0] // count, -1
        )
        for group, count in zip(filter.state[1:], filter.layout.counts, strict=True)
    ]
    return Forecast(*torch.cat(rows, 1).permute(2, 1, 0, 3))


def beliefs_of(filter: ChannelFilter) -> dict[str, Tensor]:
    """The model's part of the state. Some of the tensors are live."""
    mean, _, doubt = forecasts_of(filter)
    powers = mean.double() ** 4 + scalars_of(filter, USER.steady)
    state = {
        "version": torch.tensor(VERSION, device="cpu"),
        "model": torch.tensor(list(MODEL.encode()), dtype=torch.uint8, device="cpu"),
        "levels_db": scalars_of(filter, USER.anchor_db) + 10 * powers.log10(),
        "doubt": doubt,
        "limits_db": filter.limits_db,
        "duals": filter.state.victims.scalars[..., USER.dual],
    }
    for side, group, tables in zip(_SIDES, filter.state[1:], filter.shared[1:], strict=True):
        parts = _parts_of(filter, group) | {"basis": tables.basis}
        state |= {f"{side}.{name}": part for name, part in parts.items()}
    return state


def _parts_of(filter: ChannelFilter, group: Group[Tensor]) -> dict[str, Tensor]:
    """A site's are left out where there is none."""
    parts = group._asdict()
    return {n: part for n, part in parts.items() if filter.layout.states or n not in Memory._fields}


def choices_of(filter: ChannelFilter) -> dict[str, Tensor]:
    """The policy's part, live, and row by row so that it outlives a change of layout."""
    own = filter.state.own._asdict()
    state = {"owed": own["owed"][:, :MISSING], "missing": own["owed"][:, MISSING:]}
    state |= {
        "named_beams": own["answer"][:, NAMED_BEAM],
        "named_steps": own["answer"][:, NAMED_STEP],
    }
    for part, names in _ROWS.items():
        rows = own[part][..., : filter.layout.counts[0]] if part == "standing" else own[part]
        state |= dict(zip(names, rows.unbind(1), strict=True))
    return state


def restore_model(filter: ChannelFilter, state: dict[str, Tensor]) -> None:
    """Take the beliefs and the limits of a `state_dict`, or raise and change nothing."""
    try:
        restore_beliefs(copy.deepcopy(filter), state)
    except (AttributeError, IndexError, KeyError, RuntimeError, TypeError, ValueError) as error:
        detail = f"{error} is missing" if isinstance(error, KeyError) else error
        raise ValueError(f"this state does not fit the ChannelModel ({detail})") from None
    restore_beliefs(filter, state)
    filter.refresh()


@outside_inference
def restore_beliefs(filter: ChannelFilter, state: dict[str, Tensor]) -> None:
    if int(state.get("version", 0)) > VERSION:
        raise ValueError(f"it has version {int(state['version'])}; upgrade botbeam to open it")
    cells = filter.state.target.paths.shape[-1]
    upgraded = as_of_today(state, MODEL, cells, *filter.layout.counts)
    if isinstance(upgraded, Outline):
        _adopt(filter, upgraded)
    else:
        _restore_rows(filter, upgraded)


def _restore_rows(filter: ChannelFilter, state: dict[str, Tensor]) -> None:
    # Eigenvectors differ between machines, and the residual must stay in the saved ones.
    bases = [state[f"{side}.basis"].detach().to("cpu", filter.layout.dtype) for side in _SIDES]
    for basis, tables in zip(bases, filter.shared[1:], strict=True):
        fits = basis.ndim == 2 and len(basis) == len(tables.basis) and basis.shape[1]
        if not fits or basis.shape[1] % LANES or not (basis.norm(dim=1) < 2).all():
            raise ValueError("its basis is of another codebook")
    filter.use_bases(bases)
    for side, group in zip(_SIDES, filter.state[1:], strict=True):
        for name, part in _parts_of(filter, group).items():
            given = _shaped(f"{side}.{name}", state[f"{side}.{name}"], part)
            # The anchor and the target's limit may be NaN and -inf.
            first = USER.limit_db + (side == "target") if name == "scalars" else 0
            if not given.is_meta and not given[..., first:].isfinite().all():
                raise ValueError(f"{side}.{name} is not finite")
            if name == "whereabouts" and not given.is_meta:
                mass = given[:, :, MASS]
                if (mass < 0).any() or ((mass.sum(-1) - 1).abs() > 0.01).any():
                    raise ValueError(f"{side}.{name} are no chances")
            part.copy_(given)
    filter.state.target.scalars[..., USER.limit_db] = -math.inf


@outside_inference
def restore_choices(filter: ChannelFilter, state: dict[str, Tensor]) -> None:
    """Compiled code checks no index, so the picks must be in range."""
    beams = filter.layout.counts[0]
    steps = filter.layout.steps
    ranges = {
        **dict.fromkeys((*Picks._fields, "named_beams"), (0, beams - 1)),
        **dict.fromkeys(("step", "named_steps"), (-1, steps - 1)),
        **dict.fromkeys(_SIGNED, (-1e18, 1e18)),
        **dict.fromkeys(_SHARES, (0, 1)),
        "named": (0, filter.state.own.answer.shape[-1]),
        "feedback": (0, NEVER),
        "pace": rules.PACE,
    }
    for name, part in choices_of(filter).items():
        given = _shaped(name, state[name], part)
        least, most = ranges.get(name, (0, 1e18))
        if not ((given >= least) & (given <= most)).all():
            raise ValueError(f"its {name} is out of range")
        part.copy_(given)
    if not state["allowed"].any(-1).all():
        raise ValueError("it allows no beam")


def _adopt(filter: ChannelFilter, outline: Outline) -> None:
    _, target, victims = filter.state
    like = forecasts_of(filter).mean
    levels_db, doubt = (_shaped("the forecast", part, like).to(like.device) for part in outline[:2])
    limits_db, duals = (_shaped("the limits", part, filter.limits_db) for part in outline[2:])
    if not (limits_db.isfinite().all() and duals.isfinite().all()) or doubt.isnan().any():
        raise ValueError("its state is not finite")
    victims.scalars[..., USER.limit_db] = limits_db
    victims.scalars[..., USER.dual] = duals.clamp(0, rules.DUAL_BOUND)
    anchors_db = levels_db.amax(-1, keepdim=True)
    mean = ((levels_db - anchors_db) / rules.DB_PER_Y).exp().nan_to_num(0.0)
    rows = torch.stack([mean, mean, doubt.double()]).permute(2, 1, 0, 3)
    for group, users, count in zip(
        (target, victims), (slice(1), slice(1, None)), filter.layout.counts, strict=True
    ):
        group.scalars[..., USER.steady] = 0
        group.scalars[..., USER.anchor_db] = anchors_db[users, :, 0].T
        group.forecasts[:, :, NOW, :, :count] = rows[:, users, :, :: rows.shape[-1] // count]
    filter.relearn()


def _shaped(name: str, given: Tensor, like: Tensor) -> Tensor:
    if given.shape != like.shape:
        raise ValueError(f"{name} has shape {list(given.shape)}, not {list(like.shape)}")
    return given.detach()
