import pytest
import torch

from botbeam.experiments import (
    Run,
    compare,
)
from botbeam.radio import SCENARIOS, Environment
from tests.experiments.samples import SMALL
from tests.helpers import assert_close


def test_metrics_by_hand():
    result = Run.of(SMALL, torch.tensor([0, 1, 0]))
    assert_close(result.oracle.mixed, [2, 2, 0], 1e-12)
    assert_close(result.regret, [1, 0, 0], 1e-12)
    assert_close(result.violation, [0, 0, 1], 1e-12)
    assert {name: float(value) for name, value in result.summary().items()} == pytest.approx(
        {
            "useful": 0.25,
            "violations": 0.5,
            "regret": 0,
            "net_violation": 1,
            "total_excess": 1.5,
            "infeasible_slots": 1,
            "switches": 2000 / 3,
            "silent": 0,
        }
    )


def test_a_batchs_metrics_are_its_links():
    batch, single = (
        SCENARIOS["slow"].environment(slots=40, **options)
        for options in ({"batch_size": 2}, {"seed": 1})
    )
    together, alone = (
        compare(batch, ["random"])["random"],
        compare(single, ["random"], seed=1)["random"],
    )
    for name, values in together.summary().items():
        assert_close(values[1], alone.summary()[name], 1e-9)


def test_alignment_by_hand():
    levels_db = [[[0, -0.5, -2, 6, -90], [-9, -9, -9, 9, -9]]] * 4 + [[[0] * 5, [9] * 5]]
    result = Run.of(Environment([0.0], unit="dB", levels=levels_db), torch.tensor([1, 2, 3, 4, 0]))
    expected = {"loss_db": (0.5 + 2 + 0 + 40) / 4, "within_1db": 0.25, "within_3db": 0.5}
    figures = result.alignment()
    assert {name: float(figures[name]) for name in expected} == pytest.approx(expected)


def test_the_percentile_and_the_overhead_by_hand():
    """The best beam is at 0 dB, and the last slot has none that is heard."""
    levels_db = torch.tensor([[[0.0, -0.5, -2.0, -10.0]]]).repeat(21, 1, 1)
    levels_db[-1] = -torch.inf
    environment = Environment(unit="dB", levels=levels_db, protocol="sounding:1")
    beams = torch.tensor([0] * 10 + [1] * 6 + [2] * 3 + [3, 0])
    figures = {name: float(x) for name, x in Run.of(environment, beams).alignment().items()}
    expected = {"loss_db": 0.95, "loss_95_db": 2, "top_1": 0.5, "within_1db": 0.8}
    assert figures == pytest.approx(expected | {"within_3db": 0.95, "overhead": 0.25})
