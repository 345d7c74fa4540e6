"""Finding a trained model: one that ships with apnealab, or a file."""

import os
import sys
from functools import lru_cache
from pathlib import Path

from apnealab.core.extensions import EXTENSIONS_PACKAGE
from apnealab.core.files import sha256
from apnealab.errors import ApnealabError
from apnealab.models.model import Model, model_files, read_model

SHIPPED = Path(__file__).with_name("shipped")


def load_model(model: str | os.PathLike[str]) -> Model:
    """Open a trained model.

    Parameters
    ----------
    model
        A shipped model, `apnealab-spo2` or `apnealab-rr`, or the `.json` or `.safetensors` file of any other.
        `load_extensions` must come first for a model of a family in a folder of extensions.

    Returns
    -------
    Model
        Ready to predict a night, or for `score_night`.

    Examples
    --------
    >>> apnealab.load_model("apnealab-spo2").name
    'apnealab-spo2'
    """
    shipped = {card.stem: card for card in sorted(SHIPPED.glob("*.json"))}
    path = shipped.get(str(model), Path(model))
    if not path.name or not (card := model_files(path)[0]).is_file():
        raise ApnealabError(f"{model}: is neither a model's file nor a shipped model ({', '.join(shipped)})")
    return _read_once(path, sha256(card), sys.modules.get(EXTENSIONS_PACKAGE))


@lru_cache(maxsize=8)
def _read_once(path: Path, _card_hash: str, _extensions: object) -> Model:
    """Read and compile a batch's model once. Another card, or other extensions, make another model."""
    return read_model(path)
