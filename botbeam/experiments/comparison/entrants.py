"""Who plays: the package's policies, the rivals with their settings, and users' own."""

import functools
import importlib
import importlib.util
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import resources
from typing import Any

import torch

from botbeam.experiments.comparison.rivals.free_sweep import FreeSweep
from botbeam.experiments.comparison.rivals.hierarchical import BeamTree, HierarchicalSearch
from botbeam.experiments.comparison.rivals.last_heard import LastHeard
from botbeam.experiments.comparison.rivals.stock_botorch import StockBoTorch
from botbeam.experiments.comparison.rivals.thompson import DiscountedThompson
from botbeam.experiments.comparison.rivals.tv_gp_ucb import TimeVaryingGPUCB
from botbeam.experiments.comparison.rivals.unimodal import UnimodalBandit
from botbeam.experiments.comparison.suite import Group
from botbeam.experiments.running.catalogue import DRIFT, POLICIES, WITH_A_SITE, build
from botbeam.experiments.running.makers import OwnPolicy
from botbeam.experiments.running.passes import logged_passes
from botbeam.policies import BeamTracker, Policy, Site
from botbeam.radio import SCENARIOS, Environment

CEILING = "free-sweep"
_MOST_BEAMS_IN_A_MATRIX = 1_024
_LOGGED_PASSES = 16
_MARGINS_DB = (0.0, 1.0, 3.0)


@dataclass(frozen=True)
class Entrant:
    """A policy in the comparison.

    Attributes:
        make: `(environment, seed, **settings)` gives the policy, or the policy and the environment
            that it must play. It raises NotImplementedError for a case that it cannot play.
        grids: For each protocol that a rival plays, the values that the search tries. "budget",
            "5g" and "drive-by" are searched apart, if they have a grid.
        slow: Whether it plays only the short runs.
    """

    make: Callable[..., Policy | tuple[Policy, Environment]]
    grids: Mapping[str, Mapping[str, Sequence[Any]]] = field(default_factory=dict)
    slow: bool = False

    def grid_for(self, group: Group) -> str | None:
        return next((kind for kind in group.kinds if kind in self.grids), None)


def _searched_apart(entrant: Entrant) -> Entrant:
    """A budget or a real clock may call for other settings, from the same values."""
    apart = {"budget": "probing", "5g": "reporting", "drive-by": "sounding"}
    more = {kind: entrant.grids[like] for kind, like in apart.items() if like in entrant.grids}
    return entrant if entrant.slow else replace(entrant, grids={**entrant.grids, **more})


def _told_the_top(
    kind: type[Policy], environment: Environment, seed: int, **settings: Any
) -> Policy:
    """A bandit is told how strong a good beam is, which no radio knows beforehand."""
    if kind is TimeVaryingGPUCB:
        _check_size(environment)
    peaks = torch.cat([block[:, 0].amax(-1) for _, block in environment.blocks()]).double()
    top = peaks.quantile(0.9).clamp_min(1e-30)
    return build(kind, environment, seed, top_db=20 * float(top.log10()), **settings)


def _hierarchical(
    environment: Environment, seed: int, fanout: int = 2, **settings: Any
) -> tuple[Policy, Environment]:
    _check_size(environment)
    tree = BeamTree(environment.codebook, fanout)
    widened = Environment(
        environment.thresholds,
        unit="amplitude",
        levels=tree.widened(environment.amplitudes()),
        noise=environment.noise,
        protocol=environment.protocol,
        slot_seconds=environment.slot_seconds,
        switch_delay=environment.switch_delay,
        switch_cost=environment.switch_cost,
        seed=environment.seed,
        dtype=environment.dtype,
    ).with_budget(environment.budget)
    return build(HierarchicalSearch, widened, seed, tree=tree, **settings), widened


def _check_size(environment: Environment) -> None:
    if len(environment.codebook) > _MOST_BEAMS_IN_A_MATRIX:
        raise NotImplementedError(f"it takes at most {_MOST_BEAMS_IN_A_MATRIX:,} beams")


def _free_sweep(environment: Environment, seed: int, **settings: Any) -> Policy:
    return build(FreeSweep, environment, seed, read=environment.measure_many, **settings)


def _with_a_site(environment: Environment, seed: int) -> Policy:
    """It has logged other passes through the same scene."""
    scenario = SCENARIOS["drive-by"]
    log = logged_passes(scenario, seed, _LOGGED_PASSES)
    site = Site(log, unit="amplitude", sweep_seconds=scenario.slot_seconds)
    return build(BeamTracker, environment, seed, site=site)


def _xopt(environment: Environment, seed: int, **settings: Any) -> Policy:
    from botbeam.experiments.comparison.rivals.xopt_ucb import XoptUCB

    return build(XoptUCB, environment, seed, **settings)


_RIVALS = {
    "last-heard": Entrant(
        partial(build, LastHeard),
        {
            "probing": {"drop_db": (6, 12, 24), "max_count": (3, 10), "margin_db": (0, 1)},
            "sounding": {"margin_db": _MARGINS_DB, "hysteresis_db": (0, 1, 2)},
            "reporting": {
                "margin_db": (0, 2),
                "hysteresis_db": (0, 2),
                "slack_db": (0, 10, 30),
                "fall_back": (False, True),
            },
        },
    ),
    "hierarchical": Entrant(
        _hierarchical,
        {
            "probing": {"fanout": (4, 8), "price": (3, 10, 100), "hold": (120, 240)},
            "sounding": {"fanout": (4, 8, 16), "price": (1, 3)},
        },
    ),
    "uba": Entrant(
        partial(_told_the_top, UnimodalBandit),
        {
            "probing": {"window": (20, 80, 320), "neighbours": (2, 6), "exploration": (0.01, 0.1)},
            "sounding": {"window": (2, 5, 20), "neighbours": (2, 3), "exploration": (0.1,)},
        },
    ),
    "thompson": Entrant(
        partial(_told_the_top, DiscountedThompson),
        {
            "probing": {"discount": (0.9, 0.97, 0.99), "prior_successes": (0.0003, 0.001, 0.003)},
            "sounding": {"discount": (0.7, 0.9), "prior_successes": (0.003, 0.01, 0.03)},
        },
    ),
    "tv-gp-ucb": Entrant(
        partial(_told_the_top, TimeVaryingGPUCB),
        {
            "probing": {
                "drift": (0.0003, 0.001, 0.005),
                "exploration": (0.03, 0.1),
                "caution": (-0.7, -0.3),
            },
            "sounding": {"drift": (0.03, 0.1), "exploration": (0.03, 0.1), "caution": (0.3, 0.7)},
        },
    ),
    "botorch": Entrant(partial(build, StockBoTorch), {"probing": {"window": (25, 50)}}, slow=True),
    "xopt": Entrant(_xopt, {"probing": {"beta": (0.5, 2), "spectral": (True, False)}}, slow=True),
    CEILING: Entrant(
        _free_sweep,
        {name: {"margin_db": _MARGINS_DB} for name in ("probing", "sounding", "reporting")},
    ),
}
ENTRANTS = {name: Entrant(make) for name, make in POLICIES.items()} | {
    name: _searched_apart(entrant) for name, entrant in _RIVALS.items()
}
ENTRANTS[DRIFT] = Entrant(POLICIES[DRIFT], {"probing": {}, "sounding": {}})
ENTRANTS[WITH_A_SITE] = Entrant(_with_a_site, {"drive-by": {}})
#: Neither is a rival of the tracker.
UNRIVALLED = (CEILING, WITH_A_SITE)


def has_xopt() -> bool:
    return importlib.util.find_spec("xopt") is not None


def choose_entrants(names: Sequence[str] | None, added: Sequence[str] = ()) -> dict[str, Entrant]:
    """Entrants by name or as `module:Class`. By default, all that are installed.

    `DriftGPUCB` plays the long runs only if it is named.
    """
    known = ENTRANTS
    if names is None:
        known = known | {DRIFT: replace(known[DRIFT], slow=True)}
        names = [name for name in ENTRANTS if name != "xopt" or has_xopt()]
    if "xopt" in names and not has_xopt():
        raise ValueError("the policy xopt needs Xopt; install botbeam with its 'xopt' extra")
    return {
        name: known.get(name) or Entrant(OwnPolicy.named(name, ENTRANTS))
        for name in (*names, *added)
    }


def best_settings(name: str, kind: str | None) -> dict[str, Any]:
    """What `botbeam compare --search` found."""
    return _searched().get(name, {}).get(kind, {})


@functools.cache
def _searched() -> dict[str, Any]:
    text = resources.files("botbeam").joinpath("data/rivals.json").read_text(encoding="utf-8")
    return json.loads(text)["settings"]
