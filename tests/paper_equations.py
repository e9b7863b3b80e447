"""The paper's equations in NumPy, sharing no code with the package."""

import numpy as np


def squared_exponential(weights):
    distances = np.abs(weights[:, None] - weights[None]) ** 2
    return np.exp(-distances.sum(-1) / 2)


def posterior(gram, beams, values, noise):
    """Equations (3) and (4). `noise` is λ, or one λ for each reading."""
    beams = np.asarray(beams, dtype=int)
    cross = gram[beams]
    solved = np.linalg.solve(gram[np.ix_(beams, beams)] + noise * np.eye(len(beams)), cross)
    return solved.T @ np.asarray(values), np.diag(gram) - (cross * solved).sum(0)


def gain_of(gram, beams, noise):
    return np.linalg.slogdet(np.eye(len(beams)) + gram[np.ix_(beams, beams)] / noise)[1] / 2


def greedy_gains(gram, noise, count):
    beams, gains = [], [0.0]
    for _ in range(count):
        _, variance = posterior(gram, beams, np.zeros(len(beams)), noise)
        beams.append(np.flatnonzero(variance >= variance.max() * (1 - 1e-9))[0])
        gains.append(gain_of(gram, beams, noise))
    return np.array(gains)


class Algorithm1:
    def __init__(self, gram, T, B, G, tau, R, lam, delta, budget=1.0):
        self.gram, self.B, self.G, self.R, self.lam, self.delta = gram, B, G, R, lam, delta
        self.gamma = greedy_gains(gram, lam, T)
        self.W = max(1, round(self.gamma[T] ** 0.25 * T**0.5 * budget**-0.5))
        self.rho = 4 * B / tau
        self.eta = self.rho / (G * T**0.5)
        self.phi = 0.0

    def acquisition(self, t):
        if (t - 1) % self.W == 0:
            self.t0, self.x, self.r, self.c = t, [], [], []
        root = np.sqrt(2 * np.log(1 / self.delta) + 2 * self.gamma[t - self.t0])
        self.beta = np.array([self.B, self.G]) + self.R / self.lam**0.5 * root
        self.mu, self.var = posterior(self.gram, self.x, self.r, self.lam)
        self.mu_g, self.var_g = posterior(self.gram, self.x, self.c, self.lam)
        f_hat = np.clip(self.mu + self.beta[0] * np.sqrt(self.var), -self.B, self.B)
        self.g_hat = np.clip(self.mu_g - self.beta[1] * np.sqrt(self.var_g), -self.G, self.G)
        return f_hat - self.phi * self.g_hat

    def observe(self, beam, r, c):
        self.x.append(beam)
        self.r.append(r)
        self.c.append(c)
        self.phi = np.clip(self.phi + self.eta * self.g_hat[beam], 0, self.rho)
