"""`python -m tests.device.costs`: what a slot or a round asks of a device, for the docs."""

import torch

from botbeam.experiments import POLICIES
from botbeam.experiments.running.transmitter import Transmitter
from botbeam.radio import SCENARIOS
from botbeam.radio.budget import TWO_PERCENT
from tests.device.simulated import DEVICE, Simulation, counted
from tests.optim import shop
from tests.plugin_loops import BudgetLoop, DualLoop


def of_a_slot(policy, protocol="probing", budget=None, links=8, slots=8):
    """Over `slots` slots of a batch, with the simulator's readings."""
    radio = SCENARIOS["street"].environment(slots=2 * slots, batch_size=links, device=DEVICE)
    radio = radio.with_protocol(protocol).with_budget(budget)
    transmitter = Transmitter(POLICIES[policy](radio, 0), radio)
    transmitter.play(0)
    with counted() as costs:
        for slot in range(1, 1 + slots):
            transmitter.play(slot)
    return costs


def of_a_round(kind, limits=0.4):
    loop = kind(torch.tensor(limits, dtype=torch.float64, device=DEVICE))
    loop.play(3)
    with counted() as costs:
        loop.round()
    return costs


def of_the_optimizer(mode="each", trials=None):
    optimizer = shop.make(mode, bounds=shop.BOUNDS.to(DEVICE), batch_size=trials)
    shop.play(optimizer, 7)
    with counted() as costs:
        shop.play(optimizer, 1)
    return costs


if __name__ == "__main__":
    with Simulation():
        rows = {name: (of_a_slot(name), 8) for name in POLICIES}
        for protocol in ("sounding", "reporting"):
            rows[f"tracker, {protocol}"] = of_a_slot("tracker", protocol), 8
        rows["tracker, budget"] = of_a_slot("tracker", budget=TWO_PERCENT), 8
        for kind in (DualLoop, BudgetLoop):
            rows[kind.__name__] = of_a_round(kind), 1
            rows[f"{kind.__name__}, 64 trials"] = of_a_round(kind, [0.4] * 64), 1
        rows["DriftOptimizer"] = of_the_optimizer(), 1
        for mode in shop.MODES:
            for trials in (2, 32):
                rows[f"DriftOptimizer, {mode}, {trials}"] = of_the_optimizer(mode, trials), 1
    print(f"{'':28}operations  waits  of them ours  uploads")
    for name, (costs, count) in rows.items():
        figures = costs.operations, costs.waits, costs.own_waits, costs.uploads
        print("{:28}{:10,.0f}{:7.0f}{:14.0f}{:9.0f}".format(name, *(x / count for x in figures)))
