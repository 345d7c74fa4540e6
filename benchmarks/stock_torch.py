"""A peer: the same networks in PyTorch, in eager mode with its fused Adam."""

from typing import assert_never

import numpy as np
import torch
from torch import nn

from apnealab.core.processor import jax_device
from apnealab.models.nn import architecture as ours

DEVICE = "cpu" if jax_device() == "cpu" else "cuda"


class Residual(nn.Sequential):
    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return x + super().forward(x)


def _padding(step: ours.Step, width: int, stride: int, fill: float) -> tuple[list[nn.Module], int]:
    """Return any layer that must pad first, and the padding on both sides, which is faster than such a layer."""
    missing = max((step.leaving.length - 1) * stride + width - step.entering.length, 0)
    return [nn.ConstantPad1d((0, 1), fill)] * (missing % 2), missing // 2


def _layers(step: ours.Step) -> list[nn.Module]:
    layer, channels, filters = step.layer, step.entering.channels, step.leaving.channels
    match layer:
        case ours.Conv():
            first, both = _padding(step, layer.width, layer.stride, 0)
            return [*first, nn.Conv1d(channels, filters, layer.width, layer.stride, both, bias=False)]
        case ours.BatchNormRelu():
            return [nn.BatchNorm1d(filters), nn.ReLU(inplace=True)]
        case ours.Block():
            first, both = _padding(step, (layer.width - 1) * layer.dilation + 1, layer.stride, 0)
            conv = nn.Conv1d(channels, filters, layer.width, layer.stride, both, layer.dilation, bias=not layer.norm)
            then = [nn.BatchNorm1d(filters), nn.ReLU(inplace=True)] if layer.norm else [nn.LeakyReLU(ours.LEAK, True)]
            return [Residual(*first, conv, *then)] if layer.residual else [*first, conv, *then]
        case ours.MaxPool():
            first, both = _padding(step, layer.width, layer.stride, -np.inf)
            return [*first, nn.MaxPool1d(layer.width, layer.stride, both)]
        case ours.MeanPool():
            return [nn.AvgPool1d(layer.stride)]
        case ours.Flatten():
            return [nn.Flatten()]
        case ours.Dense():
            return [nn.Linear(channels, filters) if step.entering.length == 1 else nn.Conv1d(channels, filters, 1)]
        case ours.Relu():
            return [nn.ReLU(inplace=True)]
        case ours.Dropout():
            return [nn.Dropout(layer.rate)]
    assert_never(layer)


class TorchTrainer:
    def __init__(self, architecture: ours.Architecture) -> None:
        torch.set_num_threads(1)
        self._network = nn.Sequential(*(layer for step in architecture.steps() for layer in _layers(step))).to(DEVICE)
        self._adam = torch.optim.Adam(self._network.parameters(), fused=True)

    def step(self, windows: np.ndarray, labels: np.ndarray, rate: float) -> torch.Tensor:
        self._adam.param_groups[0]["lr"] = rate
        self._adam.zero_grad()
        x, y = (torch.from_numpy(array).to(DEVICE, non_blocking=True) for array in (windows, labels))
        loss = nn.functional.cross_entropy(self._network(x), y.long().squeeze(1))
        loss.backward()
        self._adam.step()
        return loss.detach()
