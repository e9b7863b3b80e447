import numpy as np
import torch
from scipy import stats

from botbeam._core.random import _GOLDEN, _mixed, counted_normals


def test_the_hash_gives_splitmix64s_first_numbers():
    states = torch.arange(1, 3) * _GOLDEN
    assert [x % 2**64 for x in _mixed(states).tolist()] == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4]


def test_counted_numbers_are_normal_and_independent():
    draws = counted_normals(torch.arange(20_001), 5, 2, "test").numpy()
    assert stats.kstest(draws.ravel(), "norm").pvalue > 0.01
    # Across links, across the three parts, and from one counter to the next.
    columns = np.concatenate([*draws[:, 1:], *draws[:, :-1]], 1)
    assert np.abs(np.corrcoef(columns.T) - np.eye(12)).max() < 0.03


def test_a_number_hangs_only_on_its_seed_counter_and_purpose():
    whole = counted_normals(torch.arange(10), 5, 3, "test")
    assert torch.equal(counted_normals(torch.tensor([7]), 7, 1, "test")[0, 0], whole[2, 7])
    assert not torch.equal(counted_normals(torch.arange(10), 5, 3, "other"), whole)
