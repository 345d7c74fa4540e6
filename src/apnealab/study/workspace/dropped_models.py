"""Taking out of params.yaml's content what follows from the models that the study has dropped."""

from typing import Any

# A study may lack these. Any other name that is not in `train.models` is taken for a slip of the pen.
PUBLISHED_MODELS = [
    "mostafa-1", "mostafa-3", "mostafa-5", "evolved-1", "evolved-3", "evolved-5", "vaquerizo", "zleepnet",
    "thompson-500", "thompson-1000", "thompson-1500", "thompson-2000", "thompson-2500", "thompson-forest",
    "thompson-svm", "mobilenet", "mobilenet-lstm", "mobilenet-gru", "apnealab-spo2", "apnealab-rr", "apnealab-fusion",
    "compact-spo2-small", "compact-spo2-middle", "compact-spo2-best", "compact-rr-small", "compact-rr-middle",
    "compact-rr-best", "lda", "svm", "bagged-trees", "ann", "boosted-trees", "desaturation-3", "desaturation-tuned",
    "rr-logistic",
]  # fmt: skip


def forget_dropped_models(content: Any) -> None:
    """Remove the retraining, the pooled model and the tolerances of each published model that the study lacks."""
    dropped = [name for name in PUBLISHED_MODELS if name not in _section(content, "train", "models")]
    for name in dropped:
        _section(content, "transfer", "pooled").pop(name, None)
        _section(content, "check", "by_model").pop(name, None)
    retrainings = _section(content, "transfer", "retrain")
    for name in list(retrainings):
        models = _section(retrainings, name).get("models")
        if models and isinstance(models, list):
            models[:] = [model for model in models if model not in dropped]
            if not models:
                del retrainings[name]


def _section(content: Any, *keys: str) -> dict[str, Any]:
    """Return the mapping under these keys, or an empty one. The content has not been validated yet."""
    for key in keys:
        content = content.get(key) if isinstance(content, dict) else None
    return content if isinstance(content, dict) else {}
