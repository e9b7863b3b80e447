"""Optimisers of version 1, which sampled four unnamed sets of hyperparameters."""

from typing import Any

import torch
from torch import Tensor

# After each input's ratio. The sizes were deviations, so their logarithms double.
_LENGTHS = ("space.log_lengthscale", "landscape.log_timescale", "shared.log_timescale")
_SIZES = ("landscape.log_still", "landscape.log_smooth", "landscape.log_rough", "shared.log_smooth")


def named_hyperparameters(samples: Tensor) -> dict[str, Tensor]:
    """For `samples [outputs, 4, d + 9]`: their mean, by name. The fine part has no successor."""
    logs = samples.mean(1, keepdim=True)
    ratios, lengths, sizes, _, noise = logs.split([logs.shape[-1] - 9, 3, 4, 1, 1], -1)
    named = zip(_LENGTHS + _SIZES, torch.cat([lengths, 2 * sizes], -1).split(1, -1), strict=True)
    return {f"covar_module.{name}": values for name, values in named} | {
        "covar_module.space.log_ratios": ratios,
        "likelihood.noise_covar.log_noise": 2 * noise,
    }


def optimizer_header(header: dict[str, Any]) -> dict[str, Any]:
    if header["version"] > 1:
        return header
    return header | {"kernel": None, "settings": header["settings"] | {"search": "everywhere"}}


def optimizer_arrays(old: dict[str, Tensor], blank: dict[str, Tensor]) -> dict[str, Tensor]:
    """Version 1's arrays, over those of a new optimiser with the same settings."""
    Y = old["data.rows.Y"].T
    counts = old["data.rows.counts"].T
    times = old["data.rows.times"][None]
    no = torch.zeros_like(times, dtype=torch.bool)
    rows = {
        "X": old["data.rows.X"].T,
        "times": times,
        "shares_round": (times == times.T).sum(-1)[None] > 1,
        "novelty": torch.ones_like(times),
        "fell": no,
        "usual": no,
        "aside": no,
        "raw": Y + old["data.rows.withheld"].T,
        "Y": Y,
        "shares": counts.clamp_min(1).reciprocal(),
        "known": torch.zeros_like(Y),
        "epochs": old["data.rows.epochs"].T,
        "surprises": old["data.rows.surprises"].T,
    }
    named = named_hyperparameters(old["data.logs"])
    seen = max(int(old["data.clock"][0]), len(Y.T))
    sizes = blank["data.counts"].new_tensor([seen, int(blank["data.counts"][-1])])
    arrays = blank | {name: x for name, x in old.items() if name in blank}
    arrays |= {f"data.rows.{name}": column for name, column in rows.items()}
    arrays |= {f"data.hyperparameters.{name}": values for name, values in named.items()}
    arrays |= {f"ledger.{name}": old[f"unread.{name}"] for name in ("X", "times", "rounds")}
    arrays |= {
        "ledger.held": torch.zeros_like(old["unread.X"], dtype=torch.bool),
        "data.counts": torch.cat([old["data.clock"], sizes]),
        "counts": torch.cat([old["counts"], old["counts"][:1] * 0, old["data.clock"][1:]]),
    }
    if "limits.early" in old:
        # These readings waited for their output's scale. They now wait to be borne out.
        arrays["limits.doubted"] = (old["limits.early"] - old["data.thresholds"]).nansum(0)[1:]
    return arrays
