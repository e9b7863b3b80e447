"""Every fitted constant, with the round number from which `botbeam fit` starts it.

Levels are in y, relative to the scale, and chances and rates are for one tick. The fitted values
are in `data/tuning.json`.
"""

from typing import NamedTuple


class Start(float):
    """A constant's first value. With a `victim`'s too, each of the two is fitted on its own."""

    victim: float | None
    #: Whether it lies between 0 and 1. Otherwise it is just positive.
    is_share: bool
    #: The size of the fit's steps. Under 1 for those to which the tracker is sensitive.
    stride: float
    #: The kind of radio on which alone it acts, or "" for all.
    scope: str


def _start(value: float, victim: float | None, is_share: bool, stride: float, scope: str) -> Start:
    start = Start(value)
    start.victim = victim
    start.is_share = is_share
    start.stride = stride
    start.scope = scope
    return start


def _size(value: float, victim: float | None = None, *, stride: float = 1.0, on: str = "") -> float:
    return _start(value, victim, False, stride, on)


def _share(
    value: float, victim: float | None = None, *, stride: float = 1.0, on: str = ""
) -> float:
    return _start(value, victim, True, stride, on)


class Filter(NamedTuple):
    """The constants of believing, for the target or for a victim."""

    # A new path, for the lead and for the target's spare one.
    lead_level: float = _size(1.4, stride=0.5)  # its level
    lead_spread: float = _size(0.5, stride=0.5)  # that level's standard deviation
    lead_birth: float = _share(0.00028, 0.0007)  # the chance that one replaces the old
    spare_level: float = _size(0.5, stride=0.5)
    spare_spread: float = _size(0.17, stride=0.5)
    spare_birth: float = _share(0.004)
    # How a path changes.
    blocking: float = _share(0.0015)  # the chance that it is blocked
    unblocking: float = _share(0.036)  # that it comes back
    swerve: float = _share(0.005)  # that it takes another velocity
    level_drift: float = _size(0.0001)  # its level's relative variance
    # How well paths explain a reading.
    stray: float = _size(0.006)  # the density of a path that is not modelled
    misfit: float = _size(0.009)  # about a path and about the background, at the start
    misfit_rate: float = _size(0.07)
    misfit_balance: float = _size(0.75, stride=0.5)  # the surprise at which both hold steady
    leak: float = _size(0.16)  # the share of the misfit that reaches every beam
    guessed_leak: float = _size(0.4)  # the same, where the lobes are a guess
    distrust: float = _size(8.0)  # how soon a misfit flattens the paths' pattern
    least_noise: float = _size(0.0008)
    # The background, and the receiver's noise.
    background: float = _size(0.7, stride=0.5)  # at the start
    background_rise: float = _share(0.37)  # how far a new beam's reading may raise it
    background_fall: float = _share(0.06)  # how far a known beam's may lower it
    depth: float = _share(0.14, stride=0.5)  # nulls are filled to this level
    hiss: float = _share(0.5)  # at the start
    hiss_rate: float = _size(0.08)
    # The steady floor.
    steadiness: float = _share(0.97)  # its share of the weakest readings
    floor_beams: float = _size(1.8)  # half of it is believed with so many beams read, and one more
    least_peak: float = _size(1.0)  # a path worth having stands at least this share of it over it
    least_rise: float = _size(0.03)  # a reading counts as at least this share of it over it
    # The residual: where its size, renewal and noise start, and how they adapt.
    spread: float = _size(0.034)
    spread_rate: float = _size(0.05)
    spread_echo: float = _size(0.25)
    spread_return: float = _share(0.006)
    renewal: float = _share(0.022, 0.009)
    renewal_rate: float = _size(0.07)
    renewal_return: float = _share(0.0035)
    noise: float = _size(0.005)
    noise_rate: float = _size(0.009)
    balance: float = _size(0.7, 1.0, stride=0.5)  # the surprise at which all hold steady
    jump: float = _share(0.14)  # the share of it, and of the calm, that a shock takes
    reversion: float = _size(1.2)  # of the mean, for each unit of renewal or of speed
    # The mean and its slow average halve once the paths have moved 1 / this beamwidths at once.
    passing: float = _size(6.0, 0.5)
    home_rate: float = _size(0.6)
    home_fade: float = _size(0.08)
    # From both parts to a forecast.
    follow: float = _share(0.5, 0.16)  # the share of the paths' change that a known beam takes
    follow_speed: float = _size(0.027)  # the speed at which half of the rest is taken too
    path_doubt: float = _size(4.0, 0.33)  # the weight of the paths' variance
    path_doubt_kept: float = _share(0.06)  # its share that remains on a known beam
    white: float = _size(0.34)  # the share of the noise that is the channel's
    nerve_rate: float = _size(0.07)
    nerve_balance: float = _size(0.6, stride=0.5)  # the surprise at which it holds steady
    level_share: float = _share(0.4)  # the share of the variance that grows with the level
    # The scale.
    rise: float = _share(0.6)
    fall: float = _share(0.015)
    lift: float = _size(1.7, stride=0.5)  # a loud victim's scale, over its background
    # Calm, and what ends it.
    calm_ticks: float = _size(33.0, 700.0)  # the calm at which the hazards halve
    calm_renewal: float = _size(0.19)
    calm_motion: float = _size(0.045)
    # The target's ceilings.
    lobe_edge: float = _share(0.15)  # the weakest lobe that is trusted to show a path
    masking: float = _size(0.12)  # how far a known path may cancel another in a side lobe
    growth: float = _size(7e-05)  # the rise of every ceiling
    growth_unrest: float = _size(0.0045)  # and more if things change
    retry: float = _size(0.0015)  # the rise of a strong, forbidden beam's ceiling
    recall: float = _size(0.01)  # and of one that was stronger of late, for each unit that it lost
    # Reports.
    # The background's bound, over the weakest reported.
    rest_background: float = _share(0.2, on="reports")
    rest_cap: float = _share(0.9, on="reports")  # the other beams' bound
    rest_slack: float = _size(50.0, on="reports")  # its rise for each unit of `breach`
    rest_renewal: float = _size(0.2, on="reports")  # how fast a victim's renewal learns from it
    # Not fitted, but set by the tables.
    faint: float = 0.0
    overlap: float = 1.0  # a beam's likeness to all beams, summed
    top_speed: float = 1.0  # of its velocities, in beamwidths a tick


class Choice(NamedTuple):
    """The constants of time, of motion and of choosing."""

    tick_seconds: float = _size(0.007, on="clock")
    gap_ticks: float = _size(8.0)  # readings are taken to be at most so far apart
    pace_rate: float = _size(0.2)  # of the logarithm of the pace, for each reading
    # The velocities, in beamwidths a tick.
    slowest: float = _size(0.002)
    fastest: float = _size(0.19, stride=0.5)
    fastest_on_a_plane: float = _size(0.07, stride=0.5)
    cross_speed: float = _size(0.004)
    still: float = _share(0.17)  # the prior chance of none
    faster: float = _size(0.6, stride=0.5)  # each speed's prior over the last's
    wider: float = _size(0.4)  # each guessed width's prior over the last's
    # Risk.
    sharpness: float = _size(3.7, stride=0.5)  # the log-odds of a violation for each σ
    tail: float = _share(0.17)  # the share of errors that have the heavier tail
    wasted: float = _share(0.6)  # the share of a violation's cost that is in its lost signal
    # Probes.
    price: float = _size(1.5, on="probes")  # of a violation
    hope: float = _size(0.73, on="probes")  # optimism about a victim where it is unread, in σ
    width: float = _size(1.2, stride=0.5)  # optimism about the target, in σ
    search: float = _size(0.8)  # the worth of an unseen beam
    # How it and optimism grow as a slot gets shorter.
    payback: float = _size(0.33, stride=0.5, on="clock")
    # What counts as unseen.
    room: float = _size(0.09)  # the ceiling's least height over the best known level
    ambition: float = _share(0.5)  # from the held beam's level, at 0, to the scale
    # The beam for data.
    data_price: float = _size(1.1, on="data")
    shyness: float = _size(0.15, on="data")  # pessimism about the target, in σ
    # The ticks for which a switch will pay, besides the calm.
    stay: float = _size(10.0, on="switching")
    fuss: float = _size(0.035, on="data")  # the gain that even a free switch needs, in calm
    jitter: float = _size(0.55, on="data")  # and more, in σ of the receiver's noise
    # Beams to measure only.
    sweep_width: float = _size(7.0, on="pilots")
    sweep_spacing: float = _share(0.7, on="pilots")
    # A budget.
    budget_price: float = _size(0.08, stride=1.5, on="budget")  # at first, over √budget
    price_step: float = _size(0.15, stride=1.5, on="budget")  # of its logarithm, for each violation
    # The spare tokens at which it is four times as high.
    scarcity: float = _size(5.5, stride=1.5, on="budget")
    # The weight of a reading's own noise in its risk.
    misreading: float = _size(0.7, stride=1.5, on="budget")
    # A site.
    site_noise: float = _size(0.035, on="site")  # a reading's σ, as a share of its level
    site_drift: float = _size(0.0008, on="site")  # the variance of a user's gain in a sweep's time
    site_boldness: float = _size(1.5, on="site")  # the weight of its signal against a violation
    site_trust: float = _size(0.6, on="site")  # the log-odds for each unit of log-likelihood


#: For `predict` alone, which widens the forecast until it is calibrated. See calibration.py.
CALIBRATION = {
    f"{part}_{name}": _size(start)
    for part in ("target", "victim")
    for name, start in (("forecast", 1.0), ("unseen", 0.01), ("upward", 1.0), ("centre", 1.0))
} | {
    "limit_forecast": _size(1.0),
    "limit_blind": _share(0.3),  # the share of an unread beam's forecast that is worth nothing
    "limit_prior": _share(0.7),  # the chance of complying that then stands in
}


def _entries() -> dict[str, Start]:
    entries = {}
    for name, start in (Filter._field_defaults | Choice._field_defaults | CALIBRATION).items():
        if isinstance(start, Start) and start.victim is None:
            entries[name] = start
        elif isinstance(start, Start) and start.victim is not None:
            for role, value in (("target", float(start)), ("victim", start.victim)):
                entries[f"{name}.{role}"] = _start(
                    value, None, start.is_share, start.stride, start.scope
                )
    return entries


#: One for each number of a tuning file.
ENTRIES = _entries()
#: These are fitted apart, on sites.
OF_A_SITE = [name for name, start in ENTRIES.items() if start.scope == "site"]
