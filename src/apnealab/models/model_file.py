"""A trained model on disk: `NAME.safetensors` for the weights, and beside it the card `NAME.json`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from safetensors.numpy import load_file, save_file

from apnealab.errors import ApnealabError, reading
from apnealab.files import atomic, read_json, sha256, write_json
from apnealab.models.family import Spec, Weights
from apnealab.params import Resample, validate

FORMAT = 1


@dataclass(frozen=True)
class TrainedModel:
    name: str
    spec: Spec
    preprocessing: Resample
    training: dict[str, Any]  # what it was trained on, and how that went
    weights: Weights


def save_model(path: Path, model: TrainedModel) -> None:
    weights_path = path.with_suffix(".safetensors")
    with atomic(weights_path) as temporary:
        save_file({name: np.ascontiguousarray(array) for name, array in model.weights.items()}, temporary)
    card = {
        "format": FORMAT,
        "name": model.name,
        "architecture": model.spec.model_dump(),
        "preprocessing": model.preprocessing.model_dump(),
        "training": model.training,
        "weights_sha256": sha256(weights_path),
    }
    write_json(path.with_suffix(".json"), card)


def read_card(path: Path) -> dict[str, Any]:
    return read_json(path, FORMAT)


def load_model(path: Path) -> TrainedModel:
    """`path` is either of the two files."""
    card_path, weights_path = path.with_suffix(".json"), path.with_suffix(".safetensors")
    card = read_card(card_path)
    with reading(card_path, "a model card"):
        spec = validate(Spec, card["architecture"], f"{card_path}: architecture.")
        preprocessing = validate(Resample, card["preprocessing"], f"{card_path}: preprocessing.")
        name, training, expected = card["name"], card["training"], card["weights_sha256"]
    with reading(weights_path, "a model's weights"):
        if sha256(weights_path) != expected:
            raise ApnealabError(f"{weights_path}: these are not the weights that {card_path.name} describes")
        return TrainedModel(name, spec, preprocessing, training, load_file(weights_path))
