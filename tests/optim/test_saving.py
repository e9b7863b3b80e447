import math
import pickle

import pytest
import torch
from gpytorch.kernels import RBFKernel, ScaleKernel

from botbeam import BeamTracker, DriftOptimizer
from botbeam.io import state_file
from tests.optim.shop import BOUNDS, CHOICES, MODES, informed, make, measure, play


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    ("rounds", "space"), [(0, {"bounds": BOUNDS}), (3, {"choices": CHOICES.float()}), (24, {})]
)
def test_a_loaded_optimizer_goes_on_alike(mode, rounds, space, tmp_path):
    optimizer = make(mode, max_points=20, seed=3, **space)
    for t in range(rounds):
        x = optimizer.ask()
        optimizer.tell(x, measure(x), time=60.0 * t)
    optimizer.set_thresholds([45])
    unread = optimizer.ask()
    optimizer.save(tmp_path / "shop")
    copies = (
        optimizer,
        DriftOptimizer.load(tmp_path / "shop"),
        pickle.loads(pickle.dumps(optimizer)),
    )
    for each in copies:
        each.tell(unread, measure(unread))
    first, *others = (play(each, 3) for each in copies)
    assert all(torch.equal(first, asked) for asked in others)


def rewritten(content, version=2, **changes):
    header, arrays = state_file.unpack(content, "", state_file.OPTIMIZER)
    arrays = {name: x for name, x in (arrays | changes).items() if x is not None}
    return state_file.pack(header | {"version": version}, arrays, state_file.OPTIMIZER)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda content: content[:-100], "damaged"),
        (lambda content: rewritten(content, version=3), "upgrade botbeam"),
        (lambda content: rewritten(content, counts=None), "'counts' is missing"),
        (lambda c: rewritten(c, **{"data.rows.times": torch.zeros(2).double()}), "does not fit"),
        (lambda c: rewritten(c, **{"limits.tokens": BOUNDS[0, 0] * math.nan}), "not finite"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(spoil, message, tmp_path):
    (tmp_path / "shop").write_bytes(spoil(informed("budget").to_bytes()))
    with pytest.raises(ValueError, match=message):
        DriftOptimizer.load(tmp_path / "shop")


def test_an_optimizers_file_is_not_taken_for_a_policys(tmp_path):
    make().save(tmp_path / "shop")
    with pytest.raises(ValueError, match="not a saved botbeam policy"):
        BeamTracker.load(tmp_path / "shop")


def test_a_kernel_is_given_again_and_what_was_learnt_of_it_comes_back(tmp_path):
    optimizer = informed(kernel=ScaleKernel(RBFKernel()), period=5, max_step=90, batch_size=2)
    play(optimizer, 4)
    optimizer.save(tmp_path / "shop")
    for other in (None, RBFKernel()):
        with pytest.raises(ValueError, match="pass kernel="):
            DriftOptimizer.load(tmp_path / "shop", kernel=other)
    loaded = DriftOptimizer.load(tmp_path / "shop", kernel=ScaleKernel(RBFKernel()))
    assert torch.equal(play(loaded, 3), play(optimizer, 3))


def test_a_hyperparameter_that_a_file_lacks_starts_at_its_prior():
    name = "covar_module.landscape.log_rough"
    content = rewritten(informed().to_bytes(), **{f"data.hyperparameters.{name}": None})
    loaded = DriftOptimizer.from_bytes(content, "bytes")
    assert loaded.model.gp.get_parameter(name).equal(make().model.gp.get_parameter(name))
