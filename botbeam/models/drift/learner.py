"""Taking readings in: judging them, restarting, learning the scales, and making room."""

import torch
from torch import Tensor

from botbeam.models.drift import jumps
from botbeam.models.drift.clock import Clock
from botbeam.models.drift.gp import Predictor, Scaled
from botbeam.models.drift.kernel import prior_table, shipped_priors
from botbeam.models.drift.rows import Rows
from botbeam.models.drift.sampling import resample
from botbeam.models.drift.thinning import thinned
from botbeam.models.drift.view import DriftModel
from botbeam.models.units import Ruler, to_unit_cube

_SAMPLES = 4
# A reading moves the scales' posterior less as rows pile up, so it gets this many Metropolis steps
# over their number. A forecast that is `_SURPRISING` deviations off gets the most.
_STEPS_BY_ROWS = 200
_FEWEST_STEPS = 2
_MOST_STEPS = 20
_SURPRISING = 3.5
# A long history is taken in this many rows at a time, so that no solve is much larger than usual.
_ROWS_AT_ONCE = 16


class DriftLearner:
    """The state behind a `DataManager` that has no rule. All of it is float64.

    Args:
        bounds: `[2, d]`.
        ruler: Standardises the outputs.
    """

    def __init__(self, bounds: Tensor, ruler: Ruler, max_points: int, seed: int) -> None:
        self.bounds = bounds
        self.ruler = ruler
        self.max_points = max_points
        self.seed = seed
        outputs = len(ruler.thresholds)
        self.prior = prior_table(shipped_priors(), bounds.shape[1], outputs).to(bounds)
        self.logs = self.prior[0].repeat(1, _SAMPLES, 1)
        self.rows = Rows.of(bounds[:0], bounds.new_empty(0), bounds.new_empty(0, outputs))
        self.clock = Clock(bounds.new_empty(0))
        self.draws = 0
        self._predictor: Predictor | None = None

    def add(self, X: Tensor, Y: Tensor, times: Tensor) -> None:
        """Take in readings `Y [n, outputs]` at `X [n, d]` and `times [n]`."""
        read = Y.isfinite().any(1)
        order = times.argsort(stable=True)
        for part in order[read[order]].split(_ROWS_AT_ONCE):
            if len(part):
                self._take_in(X[part], Y[part], times[part])
        if not read.all():
            # A reading that is missing altogether still shows that time has passed.
            self.clock = self.clock.after(times)
            self._predictor = None

    def model(self, time: float) -> DriftModel:
        return DriftModel(self.predictor(), self.bounds, self.ruler.units, self.clock.rounds(time))

    def predictor(self) -> Predictor:
        if self._predictor is None:
            data = self._scaled()
            self._predictor = Predictor(data, data.solve(self.logs))
        return self._predictor

    def set_thresholds(self, thresholds: Tensor) -> None:
        self.ruler.set_thresholds(thresholds)
        self._predictor = None

    def state(self) -> dict[str, Tensor]:
        return {f"rows.{name}": column for name, column in self.rows._asdict().items()} | {
            "logs": self.logs,
            "prior": self.prior,
            "ticks": self.clock.ticks,
            "draws": torch.tensor(self.draws, device="cpu"),
            "summary": self.ruler.summary,
            "settled": self.ruler.settled,
            "thresholds": self.ruler.thresholds,
        }

    def restore(self, state: dict[str, Tensor]) -> None:
        self.rows = Rows(*(state[f"rows.{name}"] for name in Rows._fields))
        if len(self.rows.times) > self.max_points:
            raise ValueError("it holds more readings than its max_points")
        self.logs = state["logs"]
        self.prior = state["prior"]
        self.clock = Clock(state["ticks"])
        self.draws = int(state["draws"])
        self.ruler.summary = state["summary"]
        self.ruler.settled = state["settled"]
        self.set_thresholds(state["thresholds"])

    def move(self, device: torch.device) -> None:
        self.bounds = self.bounds.to(device)
        self.restore({name: part.to(device) for name, part in self.state().items()})

    def _take_in(self, X: Tensor, Y: Tensor, times: Tensor) -> None:
        rows = self.rows.extended(self._judged(X, Y, times))
        rows = jumps.borne_out(rows, len(X))
        believed = self.ruler.measure(rows.Y)
        self.rows = rows._replace(Y=believed, counts=rows.counts * believed.isfinite())
        self.clock = self.clock.after(times)
        data, solved = jumps.restarted(self.rows, self._scaled(), self.logs)
        self.rows = self.rows._replace(epochs=data.epochs[:, 0].T)
        surprised = rows.surprises[-len(X) :].abs().max() > _SURPRISING
        usual = min(_STEPS_BY_ROWS * len(X) // len(rows.X), _MOST_STEPS // 2)
        steps = _MOST_STEPS if surprised else max(usual, _FEWEST_STEPS)
        solved = resample(data, solved, self.prior, steps, self.seed, self.draws)
        self.logs = solved.logs
        self.draws += 1
        self._predictor = Predictor(data, solved)
        while len(self.rows.times) > self.max_points:
            self.rows = thinned(self.rows, self._scaled(), self.logs.mean(1, keepdim=True))
            self._predictor = None

    def _judged(self, X: Tensor, Y: Tensor, times: Tensor) -> Rows:
        """New rows, each drawn in to what its forecast makes believable."""
        predictor = self.predictor()
        epochs = self.rows.epochs_at(times)
        in_time = predictor.in_time(self.clock.rounds(times)[:, None], epochs.T[:, None, :, None])
        at = predictor.project(to_unit_cube(X, self.bounds), in_time)
        units = self.ruler.units
        forecast = self.ruler.thresholds + units.centre + units.spread * at.mean.T
        sigma = units.spread * (predictor.variance(at).T + predictor.noise).sqrt()
        plausible = self.ruler.plausible(Y)
        surprises = ((plausible - forecast) / sigma).nan_to_num() * self.ruler.settled
        withheld = (surprises - surprises.clamp(-jumps.BELIEVED, jumps.BELIEVED)) * sigma
        # To doubt a broken limit is the dearer mistake, unless the reading's size is implausible.
        breaks_limit = (self.ruler.from_limit(Y - self.ruler.thresholds) > 0) & (plausible == Y)
        withheld = withheld.masked_fill(breaks_limit, 0.0)
        rows = Rows.of(X, times, plausible - withheld)
        return rows._replace(epochs=epochs, surprises=surprises, withheld=withheld)

    def _scaled(self) -> Scaled:
        rows = self.rows
        units = self.ruler.units
        targets = ((rows.Y - self.ruler.thresholds - units.centre) / units.spread).nan_to_num()
        by_output = (column.T[:, None] for column in (rows.epochs, targets, rows.counts))
        return Scaled(to_unit_cube(rows.X, self.bounds), self.clock.rounds(rows.times), *by_output)
