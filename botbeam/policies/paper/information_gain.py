"""The maximum information gain γ_t of a kernel on a codebook."""

import torch
from torch import Tensor

GREEDY_STEPS = 1_000


def information_gain(basis: Tensor, noise_variance: float, horizon: int) -> tuple[Tensor, float]:
    """`γ_0 … γ_horizon` from below, and a proven upper bound on the true `γ_horizon`.

    Beams are picked greedily by their variance, with repeats. Past `GREEDY_STEPS` picks, the
    share of each beam is held. The bound follows from the concavity of `log det` in the counts.

    Args:
        basis: `Φ [beams, rank]`, with `ΦΦᵀ` the Gram matrix.
    """
    basis = basis / noise_variance**0.5
    steps = min(horizon, GREEDY_STEPS)
    identity = torch.eye(basis.shape[1], device="cpu").to(basis)
    covariance = identity.clone()
    variances = basis.square().sum(1)
    counts = torch.zeros_like(variances)
    picked = [0.0]
    for _ in range(steps):
        # Rounding must not decide between beams that tie.
        beam = int((variances >= variances.max() * (1 - 1e-9)).byte().argmax())
        picked.append(float(variances[beam]))
        gain = covariance @ basis[beam] / (1 + picked[-1]) ** 0.5
        covariance.addr_(gain, gain, alpha=-1)
        variances -= (basis @ gain).square()
        counts[beam] += 1
    greedy = basis.new_tensor(picked).log1p().cumsum(0) / 2

    per_pick = (basis.T * counts / steps) @ basis
    later = torch.arange(steps + 1, horizon + 1, device="cpu").to(basis)
    held = torch.zeros_like(later)
    if horizon > steps:
        for eigenvalue in torch.linalg.eigvalsh(per_pick).clamp_min(0):
            held += (eigenvalue * later).log1p() / 2
    gains = torch.cat([greedy, held])

    slopes = (torch.linalg.solve(identity + horizon * per_pick, basis.T).T * basis).sum(1) / 2
    return gains, float(gains[-1] + horizon * (slopes.max() - slopes @ counts / steps))
