import json
from pathlib import Path

import pytest
import torch
from hypothesis import settings

settings.register_profile("quick", max_examples=25, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")

# Tensors here are small, and the test workers already fill the cores.
torch.set_num_threads(1)

# These take longest, so they start first, and no worker is left alone with one at the end.
LONG_FILES = ("test_engines.py", "test_device.py", "test_docs.py")


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.name not in LONG_FILES)


@pytest.fixture(scope="session")
def outside_data():
    """The folder of third-party recordings, which may not be redistributed."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the third-party recordings are not beside this checkout")
    return folder


@pytest.fixture
def frozen_constants(monkeypatch):
    """Round constants for the shipped ones, so that no refit tips a mechanism's test."""
    from botbeam.tracking import tuning

    path = Path(__file__).parent / "policies" / "frozen.json"
    frozen = tuning.Tuning(json.loads(path.read_bytes()))
    monkeypatch.setattr(tuning, "shipped", lambda: frozen)


@pytest.fixture(params=["cpu", "cuda"])
def device(request):
    if request.param == "cuda" and not torch.cuda.is_available():
        pytest.skip("there is no CUDA device")
    return request.param
