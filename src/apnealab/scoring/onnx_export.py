"""A `sequence` model as an ONNX graph, from cleaned signals to probabilities. It holds the input views and offsets."""

from pathlib import Path
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from apnealab.core.files import atomic
from apnealab.core.recording import MINUTE_S
from apnealab.errors import ApnealabError
from apnealab.models.correction import prior_of
from apnealab.models.families.sequence import Design
from apnealab.models.family import Weights, parse_design
from apnealab.models.model import Model
from apnealab.models.nn.architecture import Architecture, output_as_conv
from apnealab.models.stretch import FLICKERING_BETWEEN
from apnealab.signals.kind import SignalKind, find_kind
from apnealab.signals.view_shapes import SURROUNDINGS_S, Scale, Swings

OPSET, IR_VERSION = 18, 8
TIME = 2  # the axis
Value = str | float | np.ndarray  # a node's name, or a constant


class Graph:
    """Each method adds nodes, and returns the name of their result. Values are [window, channel, time]."""

    def __init__(self) -> None:
        self.nodes: list[onnx.NodeProto] = []
        self.constants: list[TensorProto] = []

    def add(self, operator: str, *inputs: Value, **attributes: Any) -> str:
        name = f"{operator}_{len(self.nodes)}"
        self.nodes.append(helper.make_node(operator, list(map(self._named, inputs)), [name], name, **attributes))
        return name

    def _named(self, value: Value) -> str:
        if isinstance(value, str):
            return value
        array = value if isinstance(value, np.ndarray) and value.dtype.kind == "i" else np.asarray(value, np.float32)
        self.constants.append(numpy_helper.from_array(array, f"constant_{len(self.constants)}"))
        return str(self.constants[-1].name)

    def held(self, x: str, reach: int) -> str:
        return self.add("Pad", x, np.array([0, 0, reach, 0, 0, reach], np.int64), mode="edge")

    def running_mean(self, x: str, samples: int) -> str:
        return self.add("AveragePool", self.held(x, samples // 2), kernel_shape=[samples | 1])

    def centred(self, x: str) -> str:
        return self.add("Sub", x, self.add("ReduceMean", x, np.array([TIME], np.int64)))

    def slope(self, x: str, rate: int, length: int) -> str:
        """Add NumPy's gradient, whose differences at the ends span one sample and not two."""
        differences = self.add("Conv", self.held(x, 1), np.array([[[-1.0, 0, 1]]]))
        return self.add("Mul", differences, rate * np.pad(np.full(length - 2, 0.5), 1, constant_values=1))

    def squashed(self, x: str, unit: Value) -> str:
        x = self.add("Div", x, unit)
        return self.add("Div", x, self.add("Sqrt", self.add("Add", self.add("Mul", self.add("Abs", x), 0.5), 1.0)))

    def both_scales(self, x: str, rate: int, scale: Scale) -> list[str]:
        mean_square = self.running_mean(self.add("Mul", x, x), SURROUNDINGS_S * rate)
        usual = self.add("Sqrt", self.add("Add", mean_square, scale.noise**2))
        return [self.squashed(x, scale.usual), self.squashed(x, usual)]


def write_onnx(model: Model, path: Path) -> None:
    """Write a `sequence` model as an ONNX file."""
    design, inputs, graph = parse_design(model.spec), model.spec.inputs, Graph()
    if not isinstance(design, Design) or model.spec.blend:
        raise ApnealabError(f"{model.name}: only `sequence` models with no blend can be exported")
    if path.suffix != ".onnx":
        raise ApnealabError(f"{path}: does not end in .onnx")
    given = [
        helper.make_tensor_value_info("signals", TensorProto.FLOAT, ["window", len(inputs.signals), inputs.length])
    ]
    views = graph.add("Concat", *_views(graph, model), axis=1)
    architecture = design.architecture(inputs)
    members = [_network(graph, architecture, model.weights, member, views) for member in range(model.spec.members)]
    log_odds = graph.add("Mean", *members)
    log_odds = graph.add("Add", log_odds, design.offset + prior_of(model.weights))
    if design.flicker_offset:
        given.append(helper.make_tensor_value_info("flicker", TensorProto.FLOAT, ["window", 1]))
        lowest, highest = FLICKERING_BETWEEN
        share = graph.add("HardSigmoid", "flicker", alpha=1 / (highest - lowest), beta=-lowest / (highest - lowest))
        log_odds = graph.add("Add", log_odds, graph.add("Mul", share, design.flicker_offset))
    graph.nodes.append(helper.make_node("Sigmoid", [log_odds], ["probabilities"]))
    minutes = round(inputs.window.length_s / MINUTE_S)
    result = helper.make_tensor_value_info("probabilities", TensorProto.FLOAT, ["window", minutes])
    exported = helper.make_model(
        helper.make_graph(graph.nodes, model.name, given, [result], graph.constants),
        opset_imports=[helper.make_opsetid("", OPSET)],
        ir_version=IR_VERSION,
        producer_name="apnealab",
        doc_string=f"{inputs.signal_name} at {inputs.rate} Hz to each minute's probability of apnea. No diagnosis.",
    )
    onnx.checker.check_model(exported, full_check=True)
    with atomic(path) as temporary:
        temporary.write_bytes(exported.SerializeToString())


def _views(graph: Graph, model: Model) -> list[str]:
    """Add the views of all the model's signals, in the order of `view_names`."""
    inputs, views = model.spec.inputs, []
    for channel, signal in enumerate(inputs.signals):
        kind = find_kind(signal)
        if kind.swings is None or type(kind).views is not SignalKind.views:
            raise ApnealabError(f"{model.name}: the views of {signal} cannot be exported")
        x = graph.add("Gather", "signals", np.array([channel], np.int64), axis=1)
        views += _swing_views(graph, x, kind.swings, inputs.rate, inputs.length)
    return views


def _swing_views(graph: Graph, x: str, swings: Swings, rate: int, length: int) -> list[str]:
    """Add what `Swings.views` computes."""
    if swings.logarithm_from is not None:
        x = graph.add("Log", graph.add("Max", x, swings.logarithm_from))
    x = graph.centred(x)  # no view changes, and long sums of float32 keep their digits
    swing = graph.add("Sub", x, graph.running_mean(x, swings.baseline_s * rate))
    smooth = graph.running_mean(x, swings.smoothing_s * rate) if swings.smoothing_s else x
    slope = graph.slope(smooth, rate, length)
    views = graph.both_scales(swing, rate, swings.swing) + graph.both_scales(slope, rate, swings.slope)
    if swings.level is not None:
        views.append(graph.squashed(x, swings.level))
    return views


def _network(graph: Graph, architecture: Architecture, weights: Weights, member: int, x: str) -> str:
    """Add one member's network, and return its log-odds as [window, minute]."""
    for name, block in architecture.blocks(member):
        kernel, bias = block.kernel_and_bias(weights, name)
        padding = len(kernel) - block.stride
        y = graph.add("Conv", x, kernel.T, bias, strides=[block.stride], pads=[padding // 2, padding - padding // 2])
        y = graph.add("Relu", y)
        x = graph.add("Add", x, y) if block.residual else y
    kernel, bias = output_as_conv(weights, member)
    return graph.add("Flatten", graph.add("Conv", x, kernel.T, bias))
