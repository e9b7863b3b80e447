"""Several recordings as one, with the same slots and beams."""

from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from botbeam.io import Recording
from botbeam.io.names import listed, natural_order


def join(recordings: Sequence[Recording], unit: str, pairs: tuple[int, ...]) -> Recording:
    """All users in order, under the first recording's name. Its notes are those of the joining.

    Args:
        pairs: `(transmit, receive)` if the beams are pairs. A victim may then have only the first.
    """
    first = recordings[0]
    notes = list[str]()
    ids = first.beam_ids
    if not pairs and not first.beam_shape:
        others = {name for other in recordings if _by_id(ids, other) for name in other.beam_ids}
        ids = sorted({*ids, *others}, key=natural_order) if others - set(ids) else ids
    width = len(ids) or first.values.shape[2]
    transmit = [name.split("/")[0] for name in ids] if first.kind and pairs else []
    parts = []
    for other in recordings:
        count = other.values.shape[2]
        places = None
        wanted = transmit if transmit and not other.beam_shape else ids
        if _by_id(wanted, other):
            known = {name: place for place, name in enumerate(other.beam_ids)}
            places = torch.tensor([known.get(name, -1) for name in wanted], device="cpu")
        elif count == width or (pairs and count == pairs[0] and width == pairs[0] * pairs[1]):
            places = torch.arange(count, device="cpu").repeat_interleave(width // count)
            if ids and other.beam_ids:
                notes.append(f"{other.source} has other beam IDs, so beams are matched by place")
        _check_alike(first, other, places is not None)
        assert places is not None
        if len(places) == count and places.equal(torch.arange(count, device="cpu")):
            parts.append([other.values, _marks(other.absent, other), _marks(other.empty, other)])
            continue
        if (places < 0).any():
            lacking = dict.fromkeys(n for n, p in zip(wanted, places, strict=True) if p < 0)
            notes.append(f"{other.source} has no reading of beams {listed(lacking)}")
        values = other.values[..., places]
        values[..., places < 0] = -torch.inf if unit == "dB" else 0
        absent, empty = (_marks(marks, other)[..., places] for marks in (other.absent, other.empty))
        parts.append([values, absent | (places < 0), empty & (places >= 0)])
    values, absent, empty = (
        torch.cat(part, 1) if part[1:] else part[0] for part in zip(*parts, strict=True)
    )
    timed = {other.source: other.slot_seconds for other in recordings if other.slot_seconds}
    if timed and max(timed.values()) > 1.1 * min(timed.values()):
        times = listed(f"{seconds:g} s in {source}" for source, seconds in timed.items())
        notes.append(f"warning: slots are matched by count, though they last {times}")
    log = replace(first, values=values, absent=absent, empty=empty, beam_ids=ids, notes=notes)
    # A victim that comes anew is the tracker's to cope with, so the passes are the target's.
    return replace(log, slot_seconds=next(iter(timed.values()), None))


def same_but_for_names(ids: Sequence[str], others: Sequence[str]) -> bool:
    """Whether two lists of IDs are the same beams, counted from 0 and from 1 or named otherwise."""
    if len(ids) != len(others) or set(ids) == set(others):
        return False
    if not all(map(str.isdecimal, (*ids, *others))):
        return set(ids).isdisjoint(others)
    return len({int(one) - int(other) for one, other in zip(ids, others, strict=True)}) == 1


def _by_id(ids: list[str], other: Recording) -> bool:
    return not set(ids).isdisjoint(other.beam_ids) and not same_but_for_names(
        list(dict.fromkeys(ids)), other.beam_ids
    )


def _marks(marks: Tensor | None, recording: Recording) -> Tensor:
    none = torch.tensor(False, device="cpu").expand(recording.values.shape[:3])
    return none if marks is None else marks


def _check_alike(first: Recording, other: Recording, beams_fit: bool) -> None:
    mine, theirs = (
        (len(r.values), r.values.is_complex(), r.values.shape[3:]) for r in (first, other)
    )
    if mine != theirs or not beams_fit:
        shapes = [str(recording).split(", from ")[0] for recording in (first, other)]
        raise ValueError(
            "the recordings do not match; "
            f"trim them to the same slots and beams: {shapes[0]}, but {shapes[1]}"
        )
    numbers = [[number[-1] for number in r.sweep_numbers] for r in (first, other)]
    if numbers[0] != numbers[1] and numbers[0][:1] == numbers[1][:1]:
        raise ValueError(
            f"{first.source} and {other.source} lack different sweeps; "
            "keep only the numbers that both have"
        )
