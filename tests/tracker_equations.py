"""The tracker's model for one user, in plain NumPy loops: the reference for the in-place filters.

It takes the codebook's tables and the constants from a `ChannelModel`, and none of its updates.
"""

import math

import numpy as np

NEPERS, EVERY = math.log(10) / 20, 1 + 5**0.5


def kalman(mean, covariance, row, value, noise):
    """The posterior, the Student-t likelihood, and the surprise."""
    variance = row @ covariance @ row + noise
    gain, error = covariance @ row / variance, value - row @ mean
    surprise = 1 + error**2 / variance / 4
    return (
        gain * error,
        covariance - np.outer(gain, gain) * variance,
        variance**-0.5 / surprise**3,
        surprise,
    )


class Reference:
    def __init__(self, model, limit_db):
        t, kind = model._tuning, int(limit_db is not None)
        self.t, self.kind, self.slot = t, kind, 0
        self.floor = None if limit_db is None else limit_db - t.floor_db[1]
        self.limit_db, self.lift, self.suspect = limit_db, 0.0, False
        self.lobes, self.basis = model._lobes.numpy(), model._pattern.basis.numpy()
        self.motion, self.shares = model._motion, model._shares.numpy()
        self.fresh = (
            np.array([t.base_db[kind], t.peak_db[kind]]),
            np.diag([t.base_prior_db, t.peak_prior_db]) ** 2,
        )
        self.prior = (
            np.repeat(self.motion.prior.numpy()[:, None], self.lobes.shape[1], 1)
            / self.lobes.shape[1]
        )
        self.cell_chances, self.cells = (
            self.prior.copy(),
            dict.fromkeys(np.ndindex(self.prior.shape), self.fresh),
        )
        self.misfit, self.log_odds = t.misfit_start_db**2, t.path_log_odds[kind]
        start = np.diag((t.spread_scale[kind] * t.prior_db) ** 2 * self.spectrum(1, t.prior_common))
        self.means = [np.full(len(self.basis), t.flat_db[kind]) for _ in t.regimes]
        self.covariances = [start for _ in t.regimes]
        self.chances = np.full(len(t.regimes), 1 / len(t.regimes))

    def scaled(self, level_db):
        return np.logaddexp(0, NEPERS * (level_db - self.floor)) / NEPERS

    def spectrum(self, smoothness, common):
        tilted = self.shares**smoothness
        return np.append((1 - common) * tilted / tilted.sum(), common)

    def step(self, beam, level_db):
        """One slot; returns each beam's mean and variance."""
        t = self.t
        if self.floor is None:
            self.floor = level_db - t.floor_db[0]
        value, upkeep = min(self.scaled(level_db), 40), self.slot % EVERY < 1
        steady_variance = self.basis[beam] @ self.covariances[0] @ self.basis[beam]
        error, reach = value - self.means[0][beam], math.sqrt(16 * steady_variance + 10.6**2)
        doubted, self.suspect = abs(error) > reach and not self.suspect, abs(error) > reach
        held = doubted and steady_variance < 1
        if doubted:
            value = self.means[0][beam] + math.copysign(reach, error)
        if upkeep:
            self.log_odds += t.evidence_fade * (t.path_log_odds[self.kind] - self.log_odds)
        if not held:
            path_likelihood, fit = self.correct_path(beam, value)
            pattern_likelihood = self.correct_pattern(beam, value)
        if upkeep and not doubted:
            self.follow(level_db)
        if upkeep and not held:
            grown = self.misfit * math.exp(t.misfit_rate * (t.misfit_balance - fit))
            self.misfit = np.clip(grown, t.misfit_floor_db**2, 8.7**2)
            self.log_odds += t.evidence_gain * math.log(path_likelihood / pattern_likelihood)
        if upkeep:
            self.move_path()
        self.slot += 1
        path_mean, path_variance = self.path_moments()
        self.drift_pattern(path_mean)
        mean = self.chances @ self.means
        variance = self.chances @ [np.diag(self.basis @ c @ self.basis.T) for c in self.covariances]
        odds = (
            math.exp(self.log_odds)
            * (variance + t.blend_floor_db**2)
            / (path_variance + t.blend_floor_db**2)
        )
        share = odds / (1 + odds)
        variance += share * (path_variance - variance)
        return mean + share * (path_mean - mean) - (
            self.kind and self.scaled(self.limit_db)
        ), variance

    def follow(self, level_db):
        t, before = self.t, self.floor
        if self.kind:
            excess = level_db - self.limit_db - self.lift
            self.lift = max(0, self.lift + excess * (0.15 if excess > 0 else 0.7))
            self.floor = self.limit_db - t.floor_db[1] + np.clip(2 * (self.lift - 8), 0, self.lift)
        elif level_db > -math.inf:
            gap = np.clip(level_db - self.floor - t.floor_db[0], -100, 100)
            self.floor += gap * (t.floor_rise if gap > 0 else t.floor_fall)
            self.floor += t.collapse_fall * min(gap + t.collapse_db, 0)
        self.means = [mean - (self.floor - before) for mean in self.means]

    def correct_path(self, beam, value):
        surprises = np.empty_like(self.cell_chances)
        for cell, (mean, covariance) in self.cells.items():
            row = np.array([1, self.lobes[beam, cell[1]]])
            shift, covariance, likelihood, surprises[cell] = kalman(
                mean, covariance, row, value, self.misfit
            )
            self.cells[cell] = mean + shift, covariance
            self.cell_chances[cell] *= likelihood
        total = self.cell_chances.sum()
        self.cell_chances /= total
        return total, (self.cell_chances / surprises).sum()

    def correct_pattern(self, beam, value):
        for k, regime in enumerate(self.t.regimes):
            error = value - self.means[k][beam]
            shift, self.covariances[k], likelihood, _ = kalman(
                np.zeros(self.basis.shape[1]),
                self.covariances[k],
                self.basis[beam],
                error,
                regime.noise_db**2,
            )
            self.means[k] = self.means[k] + self.basis @ shift
            self.chances[k] *= likelihood
        total = self.chances.sum()
        self.chances /= total
        return total

    def move_path(self):
        t, motion, cells, chances = self.t, self.motion, {}, np.empty_like(self.cell_chances)
        drift = EVERY * np.diag([t.base_drift_db, t.peak_drift_db]) ** 2
        for velocity, place in self.cells:
            sources = [(EVERY * t.rebirth * self.prior[velocity, place], *self.fresh)]
            for before in range(len(self.prior)):
                moved = float(motion.moved[before])
                for origin, share in (
                    (place, 1 - moved),
                    (int(motion.upstream[before, place]), moved),
                ):
                    chance = (
                        (1 - EVERY * t.rebirth) * float(motion.mixing[velocity, before]) * share
                    )
                    mean, covariance = self.cells[before, origin]
                    mean = np.maximum(mean, [-np.inf, t.least_peak_db[self.kind]])
                    sources.append(
                        (chance * self.cell_chances[before, origin], mean, covariance + drift)
                    )
            total = chances[velocity, place] = sum(chance for chance, _, _ in sources)
            mean = sum(chance * m for chance, m, _ in sources) / total
            cells[velocity, place] = (
                mean,
                sum(chance * (c + np.outer(m - mean, m - mean)) for chance, m, c in sources)
                / total,
            )
        self.cells, self.cell_chances = cells, chances

    def path_moments(self):
        mean = square = 0
        for cell, (cell_mean, covariance) in self.cells.items():
            rows = np.stack([np.ones(len(self.lobes)), self.lobes[:, cell[1]]], 1)
            mean += self.cell_chances[cell] * rows @ cell_mean
            square += self.cell_chances[cell] * (
                (rows @ cell_mean) ** 2 + (rows @ covariance * rows).sum(1)
            )
        return mean, square - mean**2 + self.t.misfit_share * self.misfit

    def drift_pattern(self, path_mean):
        t, means, covariances, chances = self.t, [], [], []
        exits, entries = np.array([(regime.exit, regime.entry) for regime in t.regimes]).T
        for k, regime in enumerate(t.regimes):
            origins = self.chances * (
                exits * entries[k] / entries.sum() + (1 - exits) * np.eye(len(exits))[k]
            )
            chances.append(origins.sum())
            origins = origins / origins.sum()
            home = t.flat_db[self.kind] + regime.path_pull * (path_mean - t.flat_db[self.kind])
            means.append(home + math.exp(-regime.reversion) * (origins @ self.means - home))
            renewed = np.diag(
                (t.spread_scale[self.kind] * regime.spread_db) ** 2
                * self.spectrum(regime.smoothness, regime.common)
            )
            covariances.append(
                renewed
                + math.exp(-regime.drift) * (np.tensordot(origins, self.covariances, 1) - renewed)
            )
        self.means, self.covariances, self.chances = means, covariances, np.array(chances)
