"""The compiled filter against the plain one."""

import copy
import dataclasses
import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

from botbeam import Site
from botbeam.tracking import calls, rules
from botbeam.tracking.channel_filter import ChannelFilter
from botbeam.tracking.compiled.engine import empty_call
from botbeam.tracking.layout import PICK, RECALL, SILENT
from botbeam.tracking.plain import engine
from botbeam.tracking.radio_terms import RadioTerms
from botbeam.tracking.tables import geometries_of
from botbeam.tracking.tuning import shipped
from tests.codebooks import KINDS
from tests.helpers import CHECKED_INDICES

LINKS = 2
LIMITS = torch.tensor([[-72.0, -66.0], [-64.0, -95.0]], dtype=torch.float64)
CLOCKED = RadioTerms(slot_seconds=3e-3, switch_delay=4, switch_cost=2, floor_db=-85.0)
BUDGET = RadioTerms(budget=0.1, burst=3, backoffs_db=(0, 4, 15), reading_delay=8, floor_db=-90.0)


def filter_of(codebook, dtype, terms, limits, plain, site):
    geometries = geometries_of(codebook)
    return ChannelFilter(geometries, limits, shipped(), dtype, terms, plain=plain, site=site)


def site_of(codebook):
    """Three passes much like the target's, with some levels missing, and with positions."""
    generator = np.random.default_rng(1)
    passes = [
        torch.stack(
            [readings(codebook, 2 * slot, generator, True)[0, :, user] for slot in range(9)]
        )
        for user in (0, 1, 0)
    ]
    passes = [levels.masked_fill(levels > 0, math.nan) for levels in passes]
    positions = [generator.normal(size=(9, 2)) + np.arange(9)[:, None] for _ in passes]
    return Site(passes, unit="dB", positions=positions)._states, 0.01


def call(what, number=0, user=0, **arrays):
    arrays = {name: np.ascontiguousarray(part.numpy()) for name, part in arrays.items()}
    return empty_call(what, LINKS, number)._replace(user=user, **arrays)


def grant(count):
    beams = torch.full((LINKS, count), calls.OWN_CHOICE)
    return call(calls.GRANT, beams=beams, backoffs_db=torch.zeros(LINKS, count).double())


def readings(codebook, slot, generator, rough):
    """`[links, beams, users]`. In a `rough` slot peaks move, and some readings are missing,
    unheard or wild."""
    peaks = (torch.tensor([[2, 5, 9], [7, 1, 3]]) + rough * slot // 4) % len(codebook)
    likeness = codebook.likeness(peaks.flatten()).view(LINKS, 3, -1).mT
    errors = generator.normal(size=likeness.shape) * (1 if rough else 0.2)
    chances = [0.8, 0.08, 0.06, 0.03, 0.03] if rough else [1, 0, 0, 0, 0]
    errors += generator.choice([0, math.nan, -math.inf, 90, -90], likeness.shape, p=chances)
    return -55 + 10 * (likeness + 0.003).log10() + torch.from_numpy(errors)


def probing(leader, levels, slot):
    own = leader.state.own
    beams, steps = (own.picks[:, row, None].clone() for row in (PICK.probe, PICK.step))
    told = {"beams": beams, "levels": levels.take_along_dim(beams[..., None], 1)}
    if leader.layout.ages:
        backoffs = own.backoffs_db.gather(1, steps.clamp_min(0)).masked_fill(
            steps == SILENT, math.inf
        )
        told |= {
            "backoffs_db": backoffs,
            "levels": told["levels"] - backoffs[..., None].nan_to_num(posinf=0),
        }
        yield grant(1)
        if slot % 5 == 1:
            yield grant(3)
        if slot % 7 == 3:
            yield call(calls.SKIP, 1 + slot % 2)
            yield grant(2)
            yield call(calls.PROBES, 1 + slot % 2, **told)
            yield grant(3)
            return
        if slot % 7 == 5:
            first = torch.arange(levels.shape[2]) < 2
            for age, users in enumerate((first, ~first)):
                part = told["levels"].masked_fill(~users, math.nan)
                yield call(calls.PROBES, age, **told | {"levels": part})
            return
    yield call(calls.PROBES, **told)


def sounding(leader, levels, slot):
    beams = leader.sweep(min(levels.shape[1], 8) if slot == 6 else 3)
    told = {"beams": beams, "levels": levels.take_along_dim(beams[..., None], 1)}
    if leader.layout.ages:
        yield grant(1)
    if slot % 5 == 3:
        yield call(calls.PILOTS if slot % 2 else calls.UPDATE, 7 * (slot % 2), **told)
    yield call(calls.PILOTS, **told)


def reporting(leader, levels, slot):
    some = (torch.arange(levels.shape[1]) % 3 != 1).expand(LINKS, -1)
    among = {"among": some} if slot % 4 else {}
    for user in range(levels.shape[2] * (slot % 2 == 0)):
        heard = levels[..., user].masked_fill(~some, -1e9) if among else levels[..., user]
        beams = heard.nan_to_num(-55.0, neginf=-1e3).topk(3).indices
        told = levels[..., user].gather(1, beams)[..., None]
        yield call(calls.REPORT, slot % 3 * 2, user, beams=beams, levels=told, **among)
    if leader.layout.ages:
        yield grant(1)
    yield call(calls.SKIP, {9: 300, 5: 20}.get(slot, 1))


def coded(leader, levels, slot):
    """Louder in each slot, so that the top code comes too."""
    for user in range(levels.shape[2]):
        heard, beams = (levels[..., user].nan_to_num(-55.0, neginf=-1e3) + 2 * slot - 8).topk(4)
        codes = ((heard[:, :1] - heard) * (1 + slot % 3) // 2).clamp_max(15)
        codes[:, 0] = (heard[:, 0].floor() + 157).clamp(16, 113)
        yield call(calls.CODED, slot % 3, user, beams=beams, levels=codes[..., None])
    if leader.layout.ages:
        yield grant(1)
    yield call(calls.SKIP, 1)


def with_positions(protocol):
    def placed(leader, levels, slot):
        if slot % 4 == 1:
            positions = torch.tensor([[[slot / 2, 3.0, 0.0]], [[math.nan, 0.0, 0.0]]]).double()
            yield call(calls.POSITION, user=slot % 3, levels=positions)
        yield from protocol(leader, levels, slot)

    return placed


def leaves(tree, name=""):
    if isinstance(tree, torch.Tensor):
        # A ceiling far over the scale bounds nothing, and is mostly rounding.
        yield name, 1 / (1 + tree) if name.endswith("ceiling") else tree.double()
    else:
        for field, part in tree._asdict().items():
            yield from leaves(part, f"{name}.{field}")


def differences(compiled, plain, tolerance):
    """How many picks differ. Everything else must be close."""
    ours, theirs = (dict(leaves(each.plain.link())) for each in (compiled, plain))
    picks = sum(not torch.equal(ours[name], theirs[name]) for name in ours if ".picks" in name)
    for name, wanted in theirs.items():
        if wanted.numel() and ".picks" not in name and not (picks and name.endswith("chance")):
            size = wanted.nan_to_num(0.0, 0.0, 0.0).abs().amax(-1, keepdim=True)
            close = (ours[name] - wanted).abs() <= tolerance * (size + 0.1)
            assert (close | (ours[name] == wanted) | wanted.isnan()).all(), name
            assert torch.equal(ours[name].isnan(), wanted.isnan()), name
    return picks


def play(
    codebook,
    protocol,
    dtype=torch.float64,
    terms=None,
    limits=LIMITS,
    slots=12,
    rough=12,
    plain=True,
    site=None,
):
    """Gives the compiled filter's state after each slot. Only the first slots are `rough`."""
    terms = terms or RadioTerms()
    compiled, plain = (
        filter_of(codebook, dtype, terms, limits, each, site) for each in (False, plain)
    )
    exact, generator, states = dtype == torch.float64, np.random.default_rng(0), []
    different = differences(compiled, plain, 1e-9 if exact else 1e-4)
    for slot in range(slots):
        levels = readings(codebook, slot, generator, slot < rough)[..., : 1 + limits.shape[1]]
        # The target never answers on this beam.
        levels[:, 4, 0] = math.nan
        allowing = {8: {"among": torch.arange(len(codebook)).expand(LINKS, -1) > 2}, 10: {}}
        first = [call(calls.ALLOW, **allowing[slot])] if slot in allowing else []
        for each in (*first, *protocol(compiled, levels, slot)):
            if not exact or slot % 12 == 11:
                # Rounding is judged a stretch at a time, since the filter's thresholds amplify it.
                plain._blocks[:] = compiled._blocks
            twin = copy.deepcopy(each)
            assert compiled._call(each) == plain._call(twin) == 0
            assert (each.beams == twin.beams).all()
            assert (each.backoffs_db == twin.backoffs_db).all()
            different += differences(compiled, plain, 1e-7 if exact else 3e-3)
        different += not torch.equal(compiled.sweep(3), plain.sweep(3))
        states.append({name: part.clone() for name, part in leaves(compiled.plain.link())})
    assert different <= (0 if exact else 2)
    return {name: torch.stack([state[name] for state in states]) for name in states[0]}


@pytest.mark.parametrize("protocol", [probing, sounding, reporting])
@pytest.mark.parametrize("kind", KINDS)
def test_the_engines_agree(kind, protocol):
    play(KINDS[kind], protocol)


@pytest.mark.parametrize("protocol", [probing, sounding, reporting])
@pytest.mark.parametrize("kind", ["line", "mixed-pairs", "patterns-3d"])
def test_the_engines_agree_in_float32(kind, protocol):
    play(KINDS[kind], protocol, torch.float32)


@pytest.mark.parametrize(
    ("terms", "limits"),
    [
        (RadioTerms(limit="average"), LIMITS),
        (RadioTerms(caution=0), LIMITS),
        (RadioTerms(caution=3), LIMITS - 40),
        (RadioTerms(), LIMITS[:, :0]),
        (CLOCKED, LIMITS),
        (BUDGET, LIMITS),
    ],
    ids=["average", "no caution", "hopeless", "no victims", "clocked", "budget"],
)
@pytest.mark.parametrize("protocol", [probing, sounding, reporting])
def test_they_agree_whatever_the_limits(terms, limits, protocol):
    play(KINDS["pairs"], protocol, terms=terms, limits=limits)


@pytest.mark.parametrize("kind", ["line", "pairs"])
def test_they_agree_on_codes(kind):
    play(KINDS[kind], coded, terms=BUDGET)


@pytest.mark.parametrize("protocol", [probing, sounding, reporting])
def test_they_agree_where_the_data_beam_is_said_to_be_unread(protocol):
    terms = dataclasses.replace(BUDGET, reads_data_beam=False)
    states = play(KINDS["pairs"], protocol, terms=terms, limits=LIMITS - 12)
    assert not states[".owed"].any()


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32], ids=str)
@pytest.mark.parametrize("protocol", [probing, sounding])
@pytest.mark.parametrize(
    "terms", [RadioTerms(slot_seconds=0.1), BUDGET], ids=["long slots", "told"]
)
def test_they_agree_over_a_steady_floor(terms, protocol, dtype):
    def over_a_floor(leader, levels, slot):
        return protocol(leader, 10 * (10 ** (levels / 10) + 1e-6).log10(), slot)

    states = play(KINDS["ordered"], over_a_floor, dtype, terms, LIMITS + 14, rough=0)
    assert states[".target.scalars.steady"].max() > 0.1
    assert states[".victims.scalars.steady"].max() > 0.1


@pytest.mark.parametrize(
    ("kind", "protocol", "terms"),
    [
        ("line", probing, BUDGET),
        ("pairs", sounding, CLOCKED),
        ("pairs", reporting, CLOCKED),
        ("ordered", coded, BUDGET),
        ("ordered", probing, RadioTerms(limit="average")),
    ],
)
def test_they_agree_with_a_site(kind, protocol, terms):
    states = play(KINDS[kind], with_positions(protocol), terms=terms, site=site_of(KINDS[kind]))
    assert states[".memories.target.recall"][..., RECALL.odds].std() > 0.1


def test_they_agree_for_long_enough_to_reach_the_slow_rules():
    states = play(KINDS["line"], sounding, slots=170, rough=0)
    assert states[".target.scalars.calm"].max() > rules.CALM_TICKS
    assert states[".standing.rest"].max() > rules.REST[0]


def test_they_agree_until_a_budget_runs_out_and_readings_are_given_up():
    states = play(KINDS["line"], probing, terms=BUDGET, limits=LIMITS - 12, slots=120, rough=60)
    assert (states[".picks.step"] == SILENT).any() and (states[".picks.step"] > 0).any()
    assert states[".ledger.tokens"].min() < 1
    assert states[".owed"][..., -1].any()
    assert (states[".target.scalars.strikes"] > 0).any()


@pytest.mark.parametrize(
    ("protocol", "terms", "graphs"),
    [
        (probing, BUDGET, 1),
        pytest.param(sounding, None, 2, marks=pytest.mark.slow),
        pytest.param(reporting, CLOCKED, 3, marks=pytest.mark.slow),
    ],
)
def test_each_call_of_a_slot_traces_as_one_graph(protocol, terms, graphs, monkeypatch):
    """A break would be an error, since the engine asks for whole graphs."""
    traced, compile = [], torch.compile

    def counting(graph, _):
        traced.append(graph)
        return graph

    monkeypatch.setattr(
        torch, "compile", lambda f, backend, **more: compile(f, backend=counting, **more)
    )
    engine._graph.cache_clear()
    # The second filter must find the first one's graphs.
    for _ in range(2):
        play(KINDS["ordered"], protocol, terms=terms, limits=LIMITS[:, :1], slots=2, plain="eager")
    # The comparison's own sweep of three beams is one more, where the protocol has none.
    assert len(traced) == graphs + (protocol is not sounding)


def play_every_kind_of_call():
    """On the compiled filter alone."""
    for codebook in KINDS.values():
        for protocol in (probing, sounding, reporting, coded):
            play(codebook, protocol, terms=CLOCKED, plain=False, slots=4)
    site = site_of(KINDS["pairs"])
    for protocol in (probing, sounding, reporting, coded):
        play(KINDS["pairs"], protocol, terms=BUDGET, plain=False)
        play(KINDS["pairs"], with_positions(protocol), terms=BUDGET, plain=False, site=site)
    play(KINDS["line"], probing, terms=BUDGET, limits=LIMITS - 12, slots=120, rough=60, plain=False)


@pytest.mark.slow
def test_no_index_is_out_of_bounds():
    script = "from tests.tracking import test_engines; test_engines.play_every_kind_of_call()"
    checked = subprocess.run(
        [sys.executable, "-c", script],
        cwd=Path(__file__).parents[2],
        env=CHECKED_INDICES,
        capture_output=True,
        text=True,
    )
    assert checked.returncode == 0, checked.stderr[-3000:]
