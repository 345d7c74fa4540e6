"""The firmware's model.h and model.c: an int8 model, its cleaning of RR, and the tables that stand in for floats."""

import textwrap

import numpy as np

from apnealab.core.recording import MINUTE_S
from apnealab.device.wearable.protocol import SAMPLE_RATE
from apnealab.device.wearable.quantise import INPUT_STEP, MULTIPLIER_BITS, Int8Layer, Int8Model
from apnealab.errors import ApnealabError
from apnealab.models.transforms import view_names
from apnealab.signals.view_shapes import squash

WINDOW_MINUTES = 13  # the running one, the five that get a call, and seven before them; more change hardly any call
INPUT_ZERO = 128
LOG_ONE = 2**14
LOG_RANGE_S = (0.14, 7)  # whose logarithms fit in 16 bits
SQUASH_STEPS, SQUASH_UP_TO = 64, 20
C_TYPES = {"int8": "int8_t", "uint8": "uint8_t", "int16": "int16_t", "int32": "int32_t"}


def model_sources(model: Int8Model) -> dict[str, str]:
    """Return the texts of model.h and model.c, by name."""
    constants = _constants(model)
    header = [
        '#pragma once\n#include "network.h"',
        "enum {",
        *(f"    {name} = {value}," for name, value in constants.items()),
        "};",
        "extern const int16_t LOG_TABLE[];",
        "extern const uint8_t SQUASH_TABLE[];",
        "extern const struct layer NETWORKS[MEMBERS][LAYERS];",
    ]
    intervals_s = np.clip(np.arange(constants["RR_LONGEST"] + 2) / SAMPLE_RATE, *LOG_RANGE_S)
    squashed = squash(np.arange(constants["SQUASH_LAST"] + 1) / SQUASH_STEPS) / INPUT_STEP
    source = [
        '#include "model.h"',
        _array("LOG_TABLE", np.round(LOG_ONE * np.log(intervals_s)).astype(np.int16)),
        _array("SQUASH_TABLE", np.minimum(np.round(squashed), 127).astype(np.uint8)),
    ]
    networks = []
    for member, layers in enumerate(model.networks):
        suffixes = [f"_{member}_{place}" for place in range(len(layers))]
        for layer, suffix in zip(layers, suffixes, strict=True):
            source += [f"static {_array(name + suffix, array)}" for name, array in layer.arrays().items()]
        networks.append("{" + ",\n ".join(map(_initialiser, layers, suffixes)) + "}")
    source.append("const struct layer NETWORKS[MEMBERS][LAYERS] = {\n" + ",\n".join(networks) + "};")
    return {"model.h": "\n".join(header) + "\n", "model.c": "\n".join(source) + "\n"}


def _constants(model: Int8Model) -> dict[str, int]:
    """Return the firmware's constants that depend on the model, by their names in C."""
    inputs = model.source.spec.inputs
    cleaning = model.source.preprocessing.rr
    layers = model.networks[0]
    if cleaning.shortest_s < LOG_RANGE_S[0] or cleaning.longest_s > LOG_RANGE_S[1]:
        raise ApnealabError(f"{model.source.name}: the wearable takes intervals of {LOG_RANGE_S} s at the widest")
    samples = WINDOW_MINUTES * MINUTE_S * inputs.rate
    lengths = samples // np.cumprod([layer.stride for layer in layers])
    filters = np.array([layer.kernel.shape[2] for layer in layers])
    return {
        "RR_RATE": inputs.rate,
        "RR_SHORTEST": round(cleaning.shortest_s * SAMPLE_RATE),
        "RR_LONGEST": round(cleaning.longest_s * SAMPLE_RATE),
        "RR_LARGEST_JUMP_PERCENT": round(100 * cleaning.largest_jump),
        "RR_LONGEST_GAP": round(cleaning.longest_gap_s * SAMPLE_RATE),
        "LOG_ONE": LOG_ONE,
        "SQUASH_STEPS": SQUASH_STEPS,
        "SQUASH_LAST": SQUASH_STEPS * SQUASH_UP_TO,
        "INPUT_ZERO": INPUT_ZERO,
        "VIEWS": len(view_names(inputs)),
        "WINDOW_MINUTES": WINDOW_MINUTES,
        "WINDOW_SAMPLES": samples,
        "MEMBERS": len(model.networks),
        "LAYERS": len(layers),
        "MOST_FILTERS": filters.max(),
        "MOST_TERMS": max(layer.kernel[..., 0].size for layer in layers),
        "MOST_ACTIVATIONS": (lengths * filters).max(),
        "MULTIPLIER_BITS": MULTIPLIER_BITS,
    }


def _array(name: str, values: np.ndarray) -> str:
    """Return the C definition of a constant array."""
    numbers = textwrap.fill(", ".join(map(str, values.ravel().tolist())), 120)
    return f"const {C_TYPES[values.dtype.name]} {name}[] = {{\n{numbers}}};"


def _initialiser(layer: Int8Layer, suffix: str) -> str:
    """Return the C initialiser of a `struct layer`, whose arrays' names end in the suffix."""
    width, channels, filters = layer.kernel.shape
    sizes = {"channels": channels, "filters": filters, "width": width, "stride": layer.stride}
    fields = sizes | {name: name + suffix for name in layer.arrays()}
    return "{" + ", ".join(f".{name} = {value}" for name, value in fields.items()) + "}"
