"""A peer: the same networks in PyTorch, in eager mode with its fused Adam."""

import numpy as np
import torch
from torch import nn

from apnealab.core.processor import jax_device
from apnealab.models.families.mostafa import Design, Layer

DEVICE = "cpu" if jax_device() == "cpu" else "cuda"


def _network(design: Design, length: int) -> nn.Sequential:
    shapes = design.shapes(length)
    stack: list[nn.Module] = []
    for layer, (length, channels), (count, _) in zip(map(Layer.parse, design.layers), shapes, shapes[1:], strict=False):
        filters, width, stride = layer
        missing = max((count - 1) * stride + width - length, 0)
        if missing % 2:  # PyTorch pads both sides alike, and that is faster than a layer that pads
            stack.append(nn.ConstantPad1d((0, 1), 0 if filters else -np.inf))
        if filters:
            conv = nn.Conv1d(channels, filters, width, stride, missing // 2, bias=False)
            stack += [conv, nn.BatchNorm1d(filters), nn.ReLU(inplace=True)]
        else:
            stack.append(nn.MaxPool1d(width, stride, missing // 2))
    dense = nn.Linear(shapes[-1][0] * shapes[-1][1], design.dense)
    return nn.Sequential(*stack, nn.Flatten(), dense, nn.ReLU(inplace=True), nn.Linear(design.dense, 2))


class TorchTrainer:
    def __init__(self, design: Design, length: int) -> None:
        torch.set_num_threads(1)
        self._network = _network(design, length).to(DEVICE)
        self._adam = torch.optim.Adam(self._network.parameters(), fused=True)

    def step(self, windows: np.ndarray, labels: np.ndarray, rate: float) -> torch.Tensor:
        self._adam.param_groups[0]["lr"] = rate
        self._adam.zero_grad()
        x, y = (torch.from_numpy(array).to(DEVICE, non_blocking=True) for array in (windows, labels))
        loss = nn.functional.cross_entropy(self._network(x), y.long())
        loss.backward()
        self._adam.step()
        return loss.detach()
