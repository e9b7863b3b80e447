"""Every public class and call has an example in its docstring, and the examples run."""

import importlib
import inspect
import re
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from ax.api.client import Client
from ax.api.configs import RangeParameterConfig

from botbeam.ax import drift_strategy, generation_strategy
from botbeam.models import DataManager
from botbeam.radio import SCENARIOS
from tests.pages import execute, python_blocks

PAGE = (Path(__file__).parents[1] / "docs/api.md").read_text(encoding="utf-8")
MODULES = [importlib.import_module(name) for name in re.findall(r"(?m)^## `(.*)`", PAGE)]
PUBLIC = {name: getattr(module, name) for module in MODULES for name in module.__all__}
SECTIONS = {text.split("\n")[0]: text for text in PAGE.split("\n### ")[1:] if "**`" in text}


def client_with(parameter, strategy):
    client = Client()
    client.configure_experiment([parameter])
    client.configure_optimization("reward", ["cost <= 40"])
    client.set_generation_strategy(strategy)
    return client


@pytest.fixture
def stand_ins(tmp_path, monkeypatch):
    """What the top of the page says that the examples take for granted."""
    monkeypatch.chdir(tmp_path)
    steps = torch.arange(40.0, dtype=torch.float64)
    sweeps_dbm = -50.5 - (torch.arange(64) - 10 - steps[:, None]).abs() / 2
    np.savetxt("sweeps.csv", sweeps_dbm, delimiter=",", fmt="%.1f")
    np.savetxt("phases.csv", np.outer(range(6), range(4)) * 30, delimiter=",", fmt="%d")
    choices = torch.linspace(0, 1, 11, dtype=torch.float64)[:, None]
    data = DataManager(bounds=[[0.0], [1.0]])
    data.add(choices, torch.cat([choices, choices - 0.5], dim=1))
    power = RangeParameterConfig("power", (0, 1), "float")
    beam = RangeParameterConfig("beam", (0, 63), "int")
    client = client_with(power, drift_strategy())
    client.complete_trial(client.attach_trial({"power": 0.2}), {"reward": 1.0, "cost": 20.0})
    return {
        "torch": torch,
        "sweeps_dbm": sweeps_dbm,
        "positions_m": torch.stack([steps, 0 * steps + 3], dim=1),
        "radio": SCENARIOS["walking"].environment(slots=40),
        "choices": choices,
        "model": data.model(),
        "client": client,
        "beam_client": client_with(beam, generation_strategy(64, unit="dBm")),
    }


@pytest.mark.parametrize("name", SECTIONS)
def test_the_examples_run(name, stand_ins):
    blocks = python_blocks(SECTIONS[name])
    if sys.platform != "linux":
        blocks = [block for block in blocks if ".export(" not in block]
    execute(blocks, name, PUBLIC | stand_ins)


def test_every_class_and_call_has_an_example():
    entries = re.findall(r"(?ms)^\*\*`([\w.]+)\((.*?)(?=^\*\*`|\Z)", PAGE)
    assert len(entries) > len([value for value in PUBLIC.values() if inspect.isclass(value)])
    assert [name for name, text in entries if "```python" not in text] == []
