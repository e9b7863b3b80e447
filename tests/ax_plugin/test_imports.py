"""What `botbeam.ax` loads, and when. Each case needs a new process."""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]

DRIFT = """
import sys
from ax.api.client import Client
from ax.api.configs import RangeParameterConfig
from botbeam.ax import best_parameters, drift_strategy

client = Client()
client.configure_experiment([RangeParameterConfig("power", (0, 1), "float")])
client.configure_optimization("rate", ["heat <= 40"])
client.set_generation_strategy(drift_strategy(budget=0.1, safe_action={"power": 0.0}))
for _ in range(3):
    for index, chosen in client.get_next_trials(1).items():
        client.complete_trial(index, {"rate": chosen["power"], "heat": 100 * chosen["power"]})
    client.save_to_json_file(sys.argv[1])
    client = Client.load_from_json_file(sys.argv[1])
best_parameters(client)
loaded = {"numba", "botbeam.tracking"} & set(sys.modules)
assert not loaded, loaded
"""

BEAMS = """
import sys
from ax.api.client import Client
from ax.storage.json_store.registry import CORE_ENCODER_REGISTRY
import botbeam.ax

# A `RegistryBundle` copies the encoders, so none may come later.
encoders = dict(CORE_ENCODER_REGISTRY)
client = Client.load_from_json_file("tests/fixtures/ax-v2.json")
assert type(client._generation_strategy.current_node) in encoders
assert len(client.get_next_trials(1)) == 1
client.save_to_json_file(sys.argv[1])
assert abs(botbeam.ax.best_beam(Client.load_from_json_file(sys.argv[1])) - 9) <= 1
"""


def run(script, folder):
    command = [sys.executable, "-c", script, str(folder / "snapshot.json")]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_a_drift_experiment_runs_and_saves_without_numba_or_the_tracker(tmp_path):
    run(DRIFT, tmp_path)


def test_a_plain_import_is_enough_to_open_a_beam_experiment(tmp_path):
    run(BEAMS, tmp_path)
