"""Fitting `DriftOptimizer`'s priors on the project's own problems and machines."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor

from botbeam.experiments.drifting.beams import link_of, slots_of
from botbeam.experiments.drifting.machines import MACHINES
from botbeam.experiments.drifting.operating import operated, optimizer_of
from botbeam.experiments.drifting.play import optimizer_for, rounds_of
from botbeam.experiments.drifting.problems import DriftingProblem
from botbeam.experiments.running.workers import in_order
from botbeam.models.drift.gp import DriftGP
from botbeam.models.drift.hyperparameters import Priors, short_name
from botbeam.optim import DriftOptimizer

_VAGUE = {
    "space.lengthscale": (-1.5, 1.0),
    "space.ratios": (0.0, 0.3),
    "landscape.timescale": (4.0, 1.5),
    "landscape.still": (-2.0, 2.0),
    "landscape.smooth": (0.0, 2.0),
    "landscape.rough": (-4.0, 3.0),
    "landscape.cyclic": (0.0, 2.0),
    "shared.timescale": (4.0, 1.5),
    "shared.smooth": (-2.0, 3.0),
    "shared.cyclic": (-2.0, 3.0),
    "shared.round": (2.0, 4.0),
    "noise": (-4.0, 2.0),
}
#: Where the fit starts: round numbers, with each scale in doubt by a factor of e or more.
VAGUE_PRIORS: Priors = dict.fromkeys(
    ("reward", "constraint", "nearby reward", "nearby constraint"), _VAGUE
)
_A_BEAMWIDTH = {"space.lengthscale": (0.0, 0.5)}
VAGUE_BEAM_PRIORS: Priors = dict.fromkeys(("beam reward", "beam constraint"), _VAGUE | _A_BEAMWIDTH)

_BEAMS = "beams"
# Priors matter most while readings are few, so the beliefs come from the early rounds.
_SAMPLED_ROUNDS = range(20, 101, 10)
_NUDGE = 1e-4
# A run says nothing of a hyperparameter whose variance it leaves above this share of the prior's.
_UNTOUCHED = 0.999

#: For a kind of output and a hyperparameter's name, the means and variances of some beliefs.
Beliefs = dict[tuple[str, str], list[tuple[float, float]]]


def refit_priors(priors: Priors, problems: int, jobs: int | None = None) -> Priors:
    """One step of expectation-maximisation, on so many problems and half as many machines.

    Each new prior has the mean and the deviation of the beliefs that runs reach with the old one.
    """
    sources = [("", seed) for seed in range(problems)]
    seeds = range(problems // (2 * len(MACHINES)) + 1)
    return _refitted(priors, sources + list(itertools.product(MACHINES, seeds)), jobs)


def refit_beam_priors(priors: Priors, problems: int, jobs: int | None = None) -> Priors:
    """The same for `DriftGPUCB`, on so many simulated channels.

    The lengthscale stays at a beam's width. A fit shortens it, and the policy then does worse.
    """
    fitted = _refitted(priors, [(_BEAMS, number) for number in range(problems)], jobs)
    return fitted | {kind: fitted[kind] | _A_BEAMWIDTH for kind in VAGUE_BEAM_PRIORS}


def _refitted(priors: Priors, sources: list[tuple[str, int]], jobs: int | None) -> Priors:
    tasks = [(priors, *source) for source in sources]
    pooled: Beliefs = defaultdict(list)
    for beliefs in in_order(_beliefs, tasks, jobs):
        for key, moments in beliefs.items():
            pooled[key] += moments
    fitted = {kind: dict(table) for kind, table in priors.items()}
    for (kind, name), moments in pooled.items():
        means, variances = torch.tensor(moments, device="cpu").T
        # The lengthscale holds what the ratios have in common.
        centre = 0.0 if name == "space.ratios" else float(means.mean())
        deviation = float(((means - centre).square() + variances).mean().sqrt())
        fitted[kind][name] = round(centre, 2), round(deviation, 2)
    return fitted


def _beliefs(priors: Priors, source: str, seed: int) -> Beliefs:
    lead, optimizer, rounds = _run(source, seed)
    optimizer.store.set_priors(priors, optimizer.store.nearby)
    beliefs: Beliefs = defaultdict(list)
    for t, _ in zip(range(1, _SAMPLED_ROUNDS.stop), rounds, strict=False):
        if t not in _SAMPLED_ROUNDS:
            continue
        gp = optimizer.store.gp
        variances = _variances(gp)
        parts = gp.values(), variances, variances < _UNTOUCHED * gp.prior_deviation**2
        for name, table in gp.layout.split(torch.cat(parts, -2)).items():
            for output, columns in enumerate(table.mT.tolist()):
                kind = lead + ("constraint" if output else "reward")
                told = [(mean, variance) for mean, variance, touched in columns if touched]
                beliefs[kind, short_name(name)] += told
    return {key: moments for key, moments in beliefs.items() if moments}


def _run(source: str, seed: int) -> tuple[str, DriftOptimizer, Iterator[Any]]:
    """With the word that its kinds of output begin with."""
    if source == _BEAMS:
        policy, environment = link_of(seed)
        return "beam ", policy.optimizer, slots_of(policy, environment)
    if source:
        machine = MACHINES[source](seed)
        optimizer = optimizer_of(machine, seed)
        return "nearby ", optimizer, operated(optimizer, machine)
    limited = seed % 2 == 1
    problem = DriftingProblem(seed, limited)
    optimizer = optimizer_for(problem, "each" if limited else "free", seed)
    return "", optimizer, rounds_of(optimizer, problem)


def _variances(gp: DriftGP) -> Tensor:
    """Of the hyperparameters, by Laplace's approximation with the Fisher information."""

    def covariance(values: Tensor) -> Tensor:
        prior, noise = gp.revised(values=values).covariances()
        return prior + noise.diag_embed()

    values = gp.values()
    here = covariance(values)
    nudges = _NUDGE * torch.eye(values.shape[-1], dtype=values.dtype, device=values.device)
    slopes = torch.stack([covariance(values + nudge) - here for nudge in nudges]) / _NUDGE
    relative = gp.factorisation().precision() @ slopes
    information = torch.einsum("aoij,boji->oab", relative, relative) / 2
    precision = information + (gp.prior_deviation[:, 0] ** -2).diag_embed()
    return precision.inverse().diagonal(dim1=-2, dim2=-1)[:, None]
