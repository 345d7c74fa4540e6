"""Each network's layers against its paper. A shape is (length, channels), or (rows, columns, channels)."""

import jax
import numpy as np
import pytest
from flax import nnx

from apnealab.core.files import read_yaml
from apnealab.models.families import mobilenet, thompson, zleepnet
from apnealab.models.family import parse_design
from apnealab.models.nn import layers
from apnealab.pipeline.workspace.specs import model_spec

from support import PARAMS, ROOT, changed

BATCH = 2
PRESETS = ROOT / "src/apnealab/pipeline/workspace/presets"


def shapes(name, *kinds, **design):
    spec = changed(model_spec(PARAMS, name), design=design)
    network, found = parse_design(spec).build(spec.inputs, np.random.default_rng(0)), []
    network.eval()

    def walk(x):
        for layer in network.trunk.layers:
            x = layer(x)
            if type(layer) in kinds or layer in kinds:
                positions_in_batch = x.shape[-1] // BATCH
                found.append((len(x) * positions_in_batch, *x.shape[1:-1]))
        found.append(network.output(x).shape[:-1])

    jax.eval_shape(walk, jax.ShapeDtypeStruct((spec.inputs.length, 1, BATCH), np.float32))
    assert found.pop() == (1, 2)
    return found


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("mostafa-1", [(600, 15), (120, 15), (40, 8), (14, 8), (7, 13), (1, 117)]),
        ("mostafa-3", [(1800, 15), (360, 15), (120, 12), (40, 9), (20, 14), (1, 124)]),
        ("mostafa-5", [(5000, 6), (1667, 6), (186, 14), (93, 14), (93, 12), (47, 12), (16, 15), (1, 99)]),
    ],
)
def test_mostafas_table_3(name, expected):
    assert shapes(name, layers.Conv, layers.MaxPool, layers.Dense) == expected


def test_vaquerizos_six_blocks():
    assert shapes("vaquerizo", layers.Conv, layers.MaxPool, layers.Dense) == [(60, 16)] * 12 + [(1, 1000)]
    assert shapes("vaquerizo", layers.BatchNorm) == [(60, 1)] + [(60, 16)] * 5


def test_zleepnets_table_1():
    spec = model_spec(PARAMS, "zleepnet")
    x, found = np.zeros((spec.inputs.length, 1, BATCH), np.float32), []
    for layer in parse_design(spec).build(spec.inputs, np.random.default_rng(0)).trunk.layers:
        x = layer(x)
        if layer is zleepnet.fold or isinstance(layer, zleepnet.ConvAndPool):
            found.append(x.shape[1:])
    assert found == [(22, 22, 1), (10, 10, 32), (4, 4, 32), (1, 1, 64)]
    assert x.shape == (1, 64, BATCH)


@pytest.mark.parametrize(
    ("samples", "filters", "width", "batch"),
    [
        (500, 150, 150, 8192),
        (1000, 250, 250, 4096),
        (1500, 100, 1000, 4096),
        (2000, 100, 500, 4096),
        (2500, 100, 800, 4096),
    ],
)
def test_thompsons_table_11(samples, filters, width, batch):
    name, length = f"thompson-{samples}", samples - width + 1
    found = shapes(name, thompson.WideConvAndPool, layers.Dense)
    assert found == [(length // 50, filters), (1, 50)]
    assert read_yaml(PRESETS / "paper.yaml")["train"]["models"][name]["recipe"]["batch"] == batch


@pytest.mark.parametrize(("name", "features"), [("mobilenet", 1024), ("mobilenet-lstm", 64), ("mobilenet-gru", 64)])
def test_mobilenet_halves_the_length_in_each_separable_block(name, features):
    found = shapes(
        name, mobilenet.Entry, mobilenet.Pointwise, nnx.Dropout, width_multiplier=1.0, resolution_multiplier=1.0
    )
    lengths = [3000, 1500, 750, 375, 188, 94, 47, 24, 12, 6]
    assert found == [*zip(lengths, [32, 64, 128, 128, 256, 256, 512, 512, 1024, 1024], strict=True), (1, features)]
    assert len(shapes(name, mobilenet.Depthwise)) == 13 - 4
