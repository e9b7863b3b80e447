import ast
import os
import subprocess
import sys
from pathlib import Path

import pytest
import torch

ROOT = Path(__file__).parents[2]
FACTORIES = {
    *("arange", "as_tensor", "empty", "eye", "full", "linspace", "logspace"),
    *("ones", "rand", "randint", "randn", "randperm", "tensor", "zeros"),
}


@pytest.mark.parametrize("name", ["simulated", *["cuda"] * torch.cuda.is_available()])
def test_every_loop_on_a_device(name):
    """They run apart, since the simulated device cannot be taken out of torch again."""
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "--tb=short"]
    files = ["tests/device/loops.py", *["tests/device/counts.py"] * (name == "simulated")]
    environment = os.environ | {"TEST_DEVICE": name}
    done = subprocess.run(
        [*command, *files], cwd=ROOT, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-6000:]


def test_no_tensor_is_made_on_whatever_device_is_the_default():
    unplaced = [
        f"{path.name}:{node.lineno}"
        for path in (ROOT / "botbeam").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Call)
        and ast.unparse(node.func) in {f"torch.{name}" for name in FACTORIES}
        and "device" not in {keyword.arg for keyword in node.keywords}
    ]
    assert not unplaced
