"""Logs that hold only some beams in each slot, as a live run leaves."""

import torch
from torch import Tensor

CHOICES = ("unheard", "hold", "skip")


def describe(gaps: Tensor) -> str:
    """What can be scored from a log with these gaps `[slots, users, beams]`, or "" for none."""
    if not gaps.any():
        return ""
    complete = int((~gaps.flatten(1).any(1)).sum())
    return (
        f"{int(gaps.sum()):,} of {gaps.numel():,} levels have no reading, and {complete:,} of "
        f"{len(gaps):,} slots are complete. The log shows how the beams that were measured did, "
        "but neither the best beam nor what another would have got, and useful, violations and "
        "R(T) need both"
    )


def fill(
    values: Tensor,
    gaps: Tensor,
    absent: Tensor,
    starts: tuple[int, ...],
    choice: str | None,
    notes: list[str],
) -> tuple[Tensor, tuple[int, ...]]:
    """Levels that can be scored, and where their passes start. The `gaps` hold "not heard"."""
    count = int(gaps.sum())
    fixes = "--unmeasured hold or --unmeasured skip"
    if not count:
        return values, starts
    complete = ~gaps.flatten(1).any(1)
    if choice is None and absent.any():
        raise ValueError(
            f"{describe(gaps)}; pass --unmeasured unheard if the others were too weak to "
            "hear, --unmeasured hold to keep each beam's last reading, or --unmeasured skip to "
            "play only complete slots"
        )
    if choice in (None, "unheard"):
        notes.append(
            f"warning: {count:,} levels with no reading ({count / gaps.numel():.1%}) are scored as "
            "not heard"
            + (", which hides violations at the victims" if gaps[:, 1:].any() else "")
            + (f"; if they were never measured, pass {fixes}" if choice is None else "")
        )
        return values, starts
    if choice == "skip":
        if not complete.any():
            raise ValueError("no slot is complete; pass --unmeasured hold or --unmeasured unheard")
        notes.append(
            f"warning: only the {int(complete.sum()):,} complete slots of {len(gaps):,} are "
            "played, so the channel moves further in each"
        )
        before = (complete.cumsum(0) - complete.long())[list(starts)]
        return values[complete], tuple(before[before < complete.sum()].unique().tolist())
    slots = torch.arange(len(values), device="cpu")[:, None, None]
    latest = torch.where(gaps, -1, slots).cummax(0).values
    firsts = torch.tensor(starts, device="cpu")
    held = gaps & (latest >= firsts[torch.bucketize(slots, firsts, right=True) - 1])
    ages = (slots - latest)[held].double()
    notes.append(
        f"warning: {len(ages):,} levels ({len(ages) / gaps.numel():.1%}) are held from readings "
        f"{ages.mean().nan_to_num():.1f} slots old on average, so the scores are estimates; "
        f"{count - len(ages):,} before a beam's first reading in its pass are scored as not heard"
    )
    return values.gather(0, latest.where(held, slots)), starts
