"""A model of heartbeats in 8 bits, and its arithmetic in NumPy. firmware/network.c gives the same to the bit.

Weights are int8 and activations uint8, each with a scale for every channel. The ranges of the activations come from
the batch norms, so quantising needs no recordings, and no test night can steer it.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from safetensors.numpy import save

from apnealab.errors import ApnealabError
from apnealab.models.correction import prior_of
from apnealab.models.families.sequence import Design
from apnealab.models.family import Weights, parse_design
from apnealab.models.model import Model
from apnealab.models.nn.architecture import Block, output_as_conv
from apnealab.models.prediction import NUMPY_BATCH, Member, NetworkPredictor, make_predictor
from apnealab.models.spec import Spec
from apnealab.signals.window import Windows

INPUT_STEP = 6 / 127  # the views are squashed, and hardly ever pass 6
RANGE_IN_SDS = 8
SMALLEST_RANGE = 1 / 16  # of a layer's largest
MULTIPLIER_BITS = 22
LOG_ODDS_ONE = 256
RATES = (1, 2)


@dataclass(frozen=True)
class Int8Layer:
    """A convolution in integers, with the factors that bring its sums to its output's scale."""

    kernel: np.ndarray  # int8 [width, channel, filter]
    stride: int
    bias: np.ndarray  # int32 [filter], as are the next two
    multiplier: np.ndarray  # from the sums' scale to the output's
    carried: np.ndarray | None = None  # from the input's scale to the output's, in a residual block

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the arrays that this layer has, by their names in C."""
        named = {"kernel": self.kernel, "bias": self.bias, "multiplier": self.multiplier, "carried": self.carried}
        return {name: array for name, array in named.items() if array is not None}

    def sums(self, x: np.ndarray) -> np.ndarray:
        """Return the convolution of [window, time, channel], with its bias.

        Doubles hold these integers exactly, and multiply fast.
        """
        width = len(self.kernel)
        before = (width - self.stride) // 2
        padded = np.pad(x.astype(float), [(0, 0), (before, width - self.stride - before), (0, 0)])
        patches = sliding_window_view(padded, width, axis=1)[:, :: self.stride]
        return np.tensordot(patches, self.kernel.astype(float), ((3, 2), (0, 1))).astype(np.int64) + self.bias


@dataclass(frozen=True)
class Int8Model:
    """A model's networks in integers.

    Each network's last layer gives its share of the log-odds, in which the model's offsets are included.
    """

    source: Model
    networks: list[list[Int8Layer]]

    def log_odds(self, views: np.ndarray) -> np.ndarray:
        """Return the log-odds [window, minute] in 256ths, from integer views [window, time, view]."""
        shares = []
        for *hidden, last in self.networks:
            x = views.astype(np.int64)
            for layer in hidden:
                scaled = np.maximum(layer.sums(x), 0) * layer.multiplier
                if layer.carried is not None:
                    scaled = scaled + x * layer.carried
                x = np.minimum(_rounded(scaled), 255)
            shares.append(_rounded(last.sums(x) * last.multiplier)[..., 0])
        return np.asarray(np.sum(shares, axis=0))

    def as_bytes(self) -> bytes:
        """Return the weights as a safetensors file, whose hash names the weights of a device."""
        return save(
            {
                f"{member}/{place}/{name}": np.ascontiguousarray(array)
                for member, layers in enumerate(self.networks)
                for place, layer in enumerate(layers)
                for name, array in layer.arrays().items()
            }
        )


@dataclass(frozen=True)
class _Int8Predictor(NetworkPredictor):
    model: Int8Model

    def _members(self, weights: Weights) -> tuple[list[Member], int]:
        return [lambda views: self.model.log_odds(quantised_views(views)) / LOG_ODDS_ONE], NUMPY_BATCH


def beside_float(model: Int8Model, windows: Windows, rows: np.ndarray) -> pd.DataFrame:
    """Return these minutes with their `float` and `int8` probabilities. Both read the same windows."""
    source = model.source
    without_offset = source.spec.with_design({"offset": 0})
    probabilities = {
        "float": make_predictor(source.spec)(source.weights, windows, rows),
        "int8": _Int8Predictor(without_offset, Design(**without_offset.design), model)({}, windows, rows),
    }
    return windows.index.iloc[rows][["night", "minute", "apnea"]].assign(**probabilities)


def quantised_views(views: np.ndarray) -> np.ndarray:
    """Turn views from floats [window, view, time] into integers [window, time, view]."""
    return np.clip(np.round(views / INPUT_STEP), -127, 127).astype(np.int8).transpose(0, 2, 1)


def runs_on_device(spec: Spec) -> bool:
    """Return whether the firmware can run a model of this kind."""
    inputs = spec.inputs
    return spec.family == "sequence" and inputs.signals == ["rr"] and inputs.rate in RATES and spec.blend is None


def quantise(model: Model) -> Int8Model:
    """Round a `sequence` model of rr to 8 bits."""
    design = parse_design(model.spec)
    if not runs_on_device(model.spec) or not isinstance(design, Design):
        raise ApnealabError(f"{model.name}: the wearable runs only `sequence` models of rr at 1 or 2 Hz, with no blend")
    weights = {name: array.astype(float) for name, array in model.weights.items()}
    offset = design.offset + prior_of(weights)
    architecture = design.architecture(model.spec.inputs)
    networks = []
    for member in range(model.spec.members):
        layers = []
        steps = np.full(architecture.window.channels, INPUT_STEP)
        for name, block in architecture.blocks(member):
            layer, steps = _hidden_layer(block, weights, name, steps)
            layers.append(layer)
        kernel, bias = output_as_conv(weights, member)
        share_step = np.full(1, model.spec.members / LOG_ODDS_ONE)
        networks.append([*layers, _layer(kernel, bias + offset, 1, steps, share_step)])
    return Int8Model(model, networks)


def _hidden_layer(block: Block, weights: Weights, name: str, steps: np.ndarray) -> tuple[Int8Layer, np.ndarray]:
    """Return a block's layer, and what one step of each of its outputs is worth.

    `steps` says the same of its inputs.
    """
    scale, shift = (weights[f"{name}/norm/{part}"][:, 0] for part in ("scale", "bias"))
    highest = np.maximum(shift + RANGE_IN_SDS * np.abs(scale), 0)
    if block.residual:
        highest = np.hypot(highest, 255 * steps)  # the two seldom peak together
    own_steps = np.maximum(highest, SMALLEST_RANGE * highest.max()) / 255
    kernel, bias = block.kernel_and_bias(weights, name)
    return _layer(kernel, bias, block.stride, steps, own_steps, block.residual), own_steps


def _layer(
    kernel: np.ndarray, bias: np.ndarray, stride: int, steps: np.ndarray, own_steps: np.ndarray, residual: bool = False
) -> Int8Layer:
    """Round a convolution, given what one step of each input and of each output is worth."""
    kernel = kernel * steps[:, None]
    # The lower bound keeps the bias of a filter that has faded within 32 bits.
    sum_steps = np.maximum(np.abs(kernel).max(axis=(0, 1)) / 127, own_steps / 2**16)
    return Int8Layer(
        kernel=np.round(kernel / sum_steps).astype(np.int8),
        stride=stride,
        bias=np.round(bias / sum_steps).astype(np.int32),
        multiplier=_fixed_point(sum_steps / own_steps),
        carried=_fixed_point(steps / own_steps) if residual else None,
    )


def _fixed_point(factors: np.ndarray) -> np.ndarray:
    return np.round(factors * 2**MULTIPLIER_BITS).astype(np.int32)


def _rounded(scaled: np.ndarray) -> np.ndarray:
    return (scaled + 2 ** (MULTIPLIER_BITS - 1)) >> MULTIPLIER_BITS
