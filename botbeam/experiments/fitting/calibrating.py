"""Fitting the constants of `predict`, on every beam of simulated runs."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from botbeam._core.units import convert
from botbeam.experiments.fitting.radios import random_radio
from botbeam.experiments.running.catalogue import build
from botbeam.experiments.running.runner import play_slot
from botbeam.experiments.running.workers import Workers
from botbeam.policies import BeamTracker
from botbeam.tracking import saving
from botbeam.tracking.calibration import chance_under, quantile
from botbeam.tracking.constants import CALIBRATION
from botbeam.tracking.layout import USER, Forecast
from botbeam.tracking.tuning import Tuning, bounds

_EVERY = 30
_BEAMS = 16
_VICTIMS = 2
_CHANCES = (0.05, 0.25, 0.5, 0.75, 0.95)
_ITERATIONS = 60
# To call a harmful beam safe is worse than the reverse.
_WEIGHT_OF_HARM = 1.4


def calibrated(tuning: Tuning, seeds: Sequence[int], slots: int, workers: Workers) -> Tuning:
    """Intervals are fitted to hold the truth as often as they claim, and so are chances."""
    done = dict(workers.as_finished(_samples, [(tuning, seed, slots) for seed in seeds]))
    *parts, truth, limit = torch.cat([done[index] for index in range(len(seeds))], -1)
    forecast = Forecast(*parts)
    present = limit[1:].isfinite()

    def miscoverage(part: str, rows: Callable[[Tensor], Tensor]) -> Callable[..., Tensor]:
        f = Forecast(*map(rows, forecast))
        true = rows(truth)
        # Each error counts against the forecast's own doubt, or the widest would decide all.
        size = (f.variance + 0.01 * f.doubt).sqrt()

        def pinball(constants: dict[str, Tensor]) -> Tensor:
            errors = [((true - quantile(f, constants, part, p)) / size, p) for p in _CHANCES]
            return torch.stack([torch.maximum(p * e, (p - 1) * e).mean() for e, p in errors]).sum()

        return pinball

    def squared_error(constants: dict[str, Tensor]) -> Tensor:
        each = chance_under(
            Forecast(*(part[1:] for part in forecast)), constants, limit[1:].nan_to_num(0)
        )
        chance = each.where(present, 1).prod(0)[present[0]]
        complied = ~(truth[1:] > limit[1:]).any(0)[present[0]]
        # Likelihood would let a few lost victims flatten every chance.
        return ((1 - chance) ** 2).where(complied, _WEIGHT_OF_HARM * chance**2).mean()

    fitted = _minimum("target", miscoverage("target", lambda rows: rows[0]))
    if present.any():
        fitted |= _minimum("victim", miscoverage("victim", lambda rows: rows[1:][present]))
        fitted |= _minimum("limit", squared_error)
    return Tuning({**tuning, **fitted})


def _samples(tuning: Tuning, seed: int, slots: int) -> Tensor:
    """`[mean, variance, doubt, truth, limit; users; samples]`. A NaN limit is no victim."""
    scenario = random_radio(seed, slots).scenario
    environment = scenario.environment(slots=slots, seed=seed, dtype=torch.float32)
    tracker = build(BeamTracker, environment, seed, tuning=tuning, noise_floor=None)
    assert isinstance(tracker, BeamTracker)
    model = tracker.model
    generator = torch.Generator().manual_seed(seed)
    samples = []
    for slot in range(slots):
        if slot % _EVERY == _EVERY - 1 and model.scales_db().isfinite().all():
            truth_db = convert(environment.amplitudes(slice(slot, slot + 1)), "amplitude", "dB")
            truth = model.over_floor(truth_db.transpose(0, 1))
            limits = model.over_floor(saving.scalars_of(model.filter, USER.limit_db))
            rows = torch.stack([*model.forecast(), truth, limits.expand_as(truth)])[:, :, 0]
            samples.append(
                rows[
                    ...,
                    torch.randint(truth.shape[-1], (_BEAMS,), generator=generator, device="cpu"),
                ]
            )
        play_slot(tracker, environment, slot)
    table = torch.ones(5, 1 + _VICTIMS, _BEAMS * len(samples), dtype=torch.float64, device="cpu")
    table[-1] = torch.nan
    if samples:
        table[:, : model.num_outputs] = torch.cat(samples, -1)
    return table


def _minimum(part: str, loss: Callable[[dict[str, Tensor]], Tensor]) -> dict[str, float]:
    names = [name for name in CALIBRATION if name.startswith(part)]
    logs = (
        torch.tensor([CALIBRATION[name] for name in names], device="cpu")
        .double()
        .log()
        .requires_grad_()
    )
    least, most = (
        torch.tensor([bounds(name) for name in names], dtype=torch.float64, device="cpu").log().T
    )
    optimizer = torch.optim.LBFGS([logs], max_iter=_ITERATIONS, line_search_fn="strong_wolfe")

    def constants() -> dict[str, Tensor]:
        return dict(zip(names, logs.clamp(least, most - 1e-9).exp(), strict=True))

    def evaluate() -> Tensor:
        optimizer.zero_grad()
        value = loss(constants())
        value.backward()
        return value

    optimizer.step(evaluate)
    return {name: value.item() for name, value in constants().items()}
