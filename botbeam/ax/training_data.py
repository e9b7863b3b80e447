"""The readings behind a surrogate's outputs, from what Ax gives an input constructor."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import torch
from botorch.exceptions import UnsupportedError
from botorch.models.model import Model, ModelList
from botorch.utils.datasets import SupervisedDataset
from torch import Tensor

TrainingData = SupervisedDataset | Mapping[Any, SupervisedDataset]


def readings_of(model: Model, data: TrainingData) -> Tensor:
    """`[arms, outputs]` in the order of the trials, with NaN for a metric that one lacks."""
    table = _table(data) if isinstance(data, Mapping) else data.Y
    if table.shape[1] == model.num_outputs:
        return table
    # Ax takes tracking metrics out of the model but not out of the data, and does not say which.
    columns = [column for y in _targets(model) for column in _columns_like(y, table)[:1]]
    if len(columns) != model.num_outputs:
        raise UnsupportedError(
            "this surrogate's outputs cannot be matched with their metrics; "
            'pass "acquisition_options": {"subset_model": False}'
        )
    return table[:, columns]


def _table(datasets: Mapping[Any, SupervisedDataset]) -> Tensor:
    rows: dict[tuple[float, ...], list[float]] = {}
    for column, data in enumerate(datasets.values()):
        trials = (
            torch.arange(len(data.X), device=data.X.device)
            if data.group_indices is None
            else data.group_indices
        )
        for trial, x, y in zip(trials.tolist(), data.X.tolist(), data.Y, strict=True):
            rows.setdefault((trial, *x), [math.nan] * len(datasets))[column] = float(y)
    return data.Y.new_tensor([rows[key] for key in sorted(rows)])


def _targets(model: Any) -> Iterator[Tensor]:
    """What each output was fitted to, if the model keeps that."""
    if isinstance(model, ModelList):
        for member in model.models:
            yield from _targets(member)
    elif hasattr(model, "train_targets"):
        Y = model.train_targets.reshape(model.num_outputs, -1).T
        if hasattr(model, "outcome_transform"):
            Y = model.outcome_transform.untransform(Y)[0]
        yield from Y.T


def _columns_like(targets: Tensor, table: Tensor) -> list[int]:
    read = (column[~column.isnan()].sort().values for column in table.T)
    wanted = targets.sort().values.to(table)
    return [i for i, y in enumerate(read) if y.shape == wanted.shape and y.allclose(wanted)]
