"""A peer: the same networks in PyTorch, in eager mode with its fused Adam."""

from itertools import pairwise
from typing import Any, assert_never

import numpy as np
import torch
import torch._dynamo  # which the first optimizer would import, within the timing
from torch import nn

from apnealab.core.processor import jax_device
from apnealab.models.families import mobilenet, zleepnet
from apnealab.models.family import LayeredDesign
from apnealab.models.nn import architecture as ours
from benchmarks.networks import Case
from benchmarks.own_network import WIDTH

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


def _vaquerizo(design: Any, length: int) -> list[nn.Module]:
    layers: list[nn.Module] = []
    for channels in [1] + [design.filters] * (design.blocks - 1):
        layers += [nn.BatchNorm1d(channels), nn.Conv1d(channels, design.filters, design.width, padding="same")]
        layers += [nn.ReLU(True), nn.MaxPool1d(design.pool, 1, design.pool // 2), nn.Dropout(design.dropout)]
    return layers + _head(length * design.filters, design.dense, design.dropout)


def _zleepnet(design: Any, length: int) -> list[nn.Module]:
    layers: list[nn.Module] = [nn.Unflatten(2, (zleepnet.SIDE, zleepnet.SIDE))]
    for channels, filters in pairwise([1, *zleepnet.FILTERS]):
        layers += [nn.Conv2d(channels, filters, 3), nn.ReLU(True), nn.MaxPool2d(2)]
    return layers + _head(zleepnet.FILTERS[-1], zleepnet.DENSE, design.dropout)


def _thompson(design: Any, length: int) -> list[nn.Module]:
    layers = [nn.Conv1d(1, design.filters, design.width), nn.ReLU(True), nn.MaxPool1d(design.pool)]
    return layers + _head((length - design.width + 1) // design.pool * design.filters, design.dense, 0)


class LastOutput(nn.LSTM):
    def forward(self, x: torch.Tensor) -> torch.Tensor:  # type: ignore[override,unused-ignore]
        return super().forward(x.permute(2, 0, 1))[0][-1, :, :, None]


def _mobilenet(design: Any, length: int) -> list[nn.Module]:
    def conv(channels: int, filters: int, width: int, stride: int, groups: int = 1) -> list[nn.Module]:
        layer = nn.Conv1d(channels, filters, width, stride, width // 2, groups=groups, bias=False)
        return [layer, nn.BatchNorm1d(filters), nn.ReLU(True)]

    widths = [round(width * design.width_multiplier) for width in mobilenet.WIDTHS]
    layers, features = conv(1, widths[0], 3, 2), design.recurrent_units if design.recurrent else widths[-1]
    for channels, filters in pairwise(widths):
        layers += conv(channels, channels, 3, 2, channels) + conv(channels, filters, 1, 1)
    layers.append(LastOutput(widths[-1], features) if design.recurrent else nn.AdaptiveAvgPool1d(1))
    return [*layers, nn.Flatten(), nn.Dropout(mobilenet.DROPOUT), nn.Linear(features, 2)]


def _own(design: Any, length: int) -> list[nn.Module]:
    filters = design.filters
    convs = (nn.Conv1d(filters, filters, WIDTH, padding="same", dilation=2**at) for at in range(design.depth))
    blocks = [Residual(conv, nn.ReLU(True)) for conv in convs]
    return [nn.Conv1d(1, filters, 1), *blocks, nn.AdaptiveAvgPool1d(1), nn.Flatten(), nn.Linear(filters, 2)]


def _head(features: int, dense: int, dropout: float) -> list[nn.Module]:
    return [nn.Flatten(), nn.Linear(features, dense), nn.ReLU(True), nn.Dropout(dropout), nn.Linear(dense, 2)]


class TorchTrainer:
    def __init__(self, case: Case) -> None:
        torch.set_num_threads(1)
        if isinstance(case.design, LayeredDesign):
            layers = [layer for step in case.design.architecture(case.inputs).steps() for layer in _layers(step)]
        else:
            layers = globals()[f"_{case.spec.family}"](case.design, case.window[1])
        self._network = nn.Sequential(*layers).to(DEVICE)
        self.parameters = sum(weights.numel() for weights in self._network.parameters())
        self._adam = torch.optim.Adam(self._network.parameters(), fused=True)

    def step(self, windows: np.ndarray, labels: np.ndarray, rate: float) -> torch.Tensor:
        self._adam.param_groups[0]["lr"] = rate
        self._adam.zero_grad()
        x, y = (torch.from_numpy(array).to(DEVICE, non_blocking=True) for array in (windows, labels))
        loss = nn.functional.cross_entropy(self._network(x), y.long().squeeze(1))
        loss.backward()
        self._adam.step()
        return loss.detach()
