"""A site's states as the tables that links share."""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from botbeam.tracking.layout import FACT, LANES, MARK, Marks, SiteFacts
from botbeam.tracking.rules import DB_PER_Y
from botbeam.tracking.site import rules
from botbeam.tracking.site.states import States


def site_tables(states: States | None, each: int, dtype: torch.dtype) -> dict[str, Tensor]:
    """The site's fields of `Tables`, which are empty without one. Padded states have no mass.

    Args:
        each: The logged beams for each that this side tells apart. A victim is taken to hear
            the strongest of a sent beam's pairs.
    """
    if states is None:
        return _none(dtype)
    count = len(states.levels)
    padding = -count % LANES
    both = torch.from_numpy(np.stack([states.levels, states.variances], 1)).unflatten(2, (-1, each))
    strongest = both[:, :1].argmax(-1, keepdim=True).expand(-1, 2, -1, -1)
    both = both.gather(-1, strongest)[..., 0]
    by_state = pad(both, (0, -both.shape[2] % LANES, 0, 0, 0, padding), value=rules.LEAST_FLOOR)

    leaving = rules.LEAVING * states.ends
    hops = np.full(states.hops.shape, rules.HOP / rules.ALIKE)
    chances = (1 - leaving[:, None]) * np.hstack([(1 - rules.HOP) * states.ahead_chances, hops])
    places = np.pad(states.places, ((0, 0), (0, 3 - states.places.shape[1])))
    centre = places.mean(0)
    peaks = states.levels.max(1)
    rivals = ((states.levels / peaks[:, None]) ** DB_PER_Y).sum(1)
    marks = Marks(states.shares, states.starts, leaving, peaks, rivals, *(places - centre).T)
    padded = pad(torch.from_numpy(np.stack(marks)), (0, padding))
    padded[[MARK.peak, MARK.rivals], count:] = 1
    facts = SiteFacts(
        float(states.reference_db), float(states.floor), float(states.scatter), *centre
    )
    by_state = by_state.to(dtype)
    return {
        "logged": by_state.permute(1, 2, 0),
        "by_state": by_state,
        "ways": pad(torch.from_numpy(np.hstack([states.ahead, states.hops])), (0, 0, 0, padding)),
        "way_chances": pad(torch.from_numpy(chances), (0, 0, 0, padding)).to(dtype),
        "marks": padded.to(dtype),
        "site_facts": torch.tensor(facts, dtype=torch.float64, device="cpu"),
    }


def _none(dtype: torch.dtype) -> dict[str, Tensor]:
    def zeros(*shape: int, dtype: torch.dtype = dtype) -> Tensor:
        return torch.zeros(shape, dtype=dtype, device="cpu")

    return {
        "logged": zeros(2, 0, 0),
        "by_state": zeros(0, 2, 0),
        "ways": zeros(0, 0, dtype=torch.int64),
        "way_chances": zeros(0, 0),
        "marks": zeros(len(MARK), 0),
        "site_facts": zeros(len(FACT), dtype=torch.float64),
    }
