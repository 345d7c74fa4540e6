"""What was compared: a line for each model, database and protocol."""

from collections import defaultdict
from collections.abc import Iterator

import pandas as pd

from apnealab.core.recording import MINUTE_S
from apnealab.evaluation.experiments import OK
from apnealab.evaluation.protocols import Protocol
from apnealab.pipeline.workspace.params import ModelEntry
from apnealab.report.pages import Chapter, Section
from apnealab.report.study import Study
from apnealab.report.topics.papers import paper_of
from apnealab.report.wording import counted, listed, paragraphs, people, signal_words
from apnealab.signals.night_file import signals_in

FAMILIES = {
    "mostafa": "A convolutional network with a fixed design",
    "vaquerizo": "A network of repeated convolution blocks",
    "zleepnet": "A network that folds its window into an image",
    "thompson": "A network with one wide convolution",
    "ecg_samples": "A classical classifier of raw samples",
    "mobilenet": "A MobileNet, which is a network of cheap convolutions",
    "sequence": "Our own network, which judges many minutes at once",
    "compact": "A small network for a budget of computing, designed by our own search",
    "oximetry_features": "A baseline: a classical classifier of hand-made features",
    "heartbeat_features": "A baseline: a classical classifier of the heart rate's variability",
    "desaturation": "A baseline that learns nothing, and calls apnea where SpO2 falls",
}
CLASSIFIERS = {
    "lda": "linear discriminant analysis",
    "logistic": "logistic regression",
    "svm": "a support vector machine",
    "ann": "a shallow neural network",
    "bagged-trees": "bagged decision trees",
    "boosted-trees": "boosted decision trees",
    "random-forest": "a random forest",
}
RULES = {
    "given": "The scorer labelled each minute.",
    "either-half": "A minute is apnea if the scorer marked either half of it.",
    "ten-seconds": "A minute is apnea if scored events cover 10 s of it.",
    "half-of-event": "A minute is apnea if half of a scored event lies in it.",
}


def chapter(study: Study, results: pd.DataFrame) -> Chapter:
    """Return the chapter that explains the names of the study's models, databases and protocols."""
    used = [protocol for protocol in Protocol if protocol in set(results["protocol"])]
    signals = (
        "SpO2 is the blood's oxygen saturation, from a finger sensor. Heartbeats are the intervals between beats, "
        "which the tables call rr. Raw ECG is the heart's electrical signal. A window is what a model reads at once. "
        "A name with a slash, such as zleepnet/30s, is that model scored as its paper scores it, and not per minute."
    )
    sections = [
        Section(
            "models", "Models", paragraphs([signals], _namesakes(study)), terms=_models(study, results), see=["fits"]
        ),
        Section(
            "databases", "Databases", "", terms={name: _database(study, name) for name in study.manifests}, see=["data"]
        ),
        Section(
            "protocols",
            "Protocols",
            "A protocol decides who trains a model and who tests it. The people whom a search or tuning may use are "
            "called development people.",
            terms={str(protocol): protocol.description for protocol in used},
        ),
    ]
    return Chapter("compared", "What was compared", "", sections)


def _namesakes(study: Study) -> Iterator[str]:
    for model, plan in study.params.transfer.pooled.items():
        yield f"A second {model} is made for scoring new nights, from {listed(plan.databases)}."


def _models(study: Study, results: pd.DataFrame) -> dict[str, str]:
    """Return a line for each model, by name. Models that differ only in their window or their size share one."""
    alike: dict[tuple[str, str, bool], dict[str, float]] = defaultdict(dict)
    ran = set(results.loc[results["status"] == OK, "model"])
    for name, model in study.params.train.models.items():
        inputs = study.spec(name).inputs
        kind = (_kind(model), signal_words(inputs.signal_name), name in ran)
        alike[kind][name] = inputs.window.length_s
    lines = {}
    for (description, signals, was_run), lengths in alike.items():
        line = f"{description}. It reads {_durations(list(lengths.values()))} of {signals}."
        if not was_run:
            line += " It was not run here."
        lines[", ".join(lengths)] = line
    return lines


def _kind(model: ModelEntry) -> str:
    kind = FAMILIES.get(model.family, f"A model of the family {model.family}, from an extension")
    if model.evolved:
        kind = "A convolutional network that this study designed by the evolutionary search"
    if model.family in FAMILIES and (classifier := CLASSIFIERS.get(model.design.get("classifier", ""))):
        kind += f", by {classifier}"
    if model.family == "mobilenet" and (recurrent := model.design.get("recurrent")):
        kind += f", with a recurrent layer ({recurrent.upper()})"
    if model.family == "desaturation":
        kind += f" by {model.design['fall']:g} points" if "fall" in model.design and not model.search else ""
    if model.blend:
        kind += ", blended with a second model"
    if paper := paper_of(model):
        kind += f" ({paper.source}, {paper.venue})"
    return kind


def _durations(lengths_s: list[float]) -> str:
    if any(length % MINUTE_S for length in lengths_s):
        seconds = [f"{length:g}" for length in lengths_s]
        return f"{listed(seconds, 'or')} s"
    minutes = [f"{length / MINUTE_S:g}" for length in lengths_s]
    unit = "minute" if set(minutes) == {"1"} else "minutes"
    return f"{listed(minutes, 'or')} {unit}"


def _database(study: Study, name: str) -> str:
    manifest, nights = study.manifests[name], study.nights[name]
    size = f"{counted(len(nights), 'night')} of {people(nights['subject'].nunique())}"
    excluded = (nights["excluded"] != "").sum()
    at_hand = []
    for signal in signals_in(nights):
        usable = (nights[signal] > 0).sum()
        in_full = study.nights_in_full(name, signal)
        if usable or in_full > excluded:
            at_hand.append(f"{signal_words(signal)} for {usable} of {in_full}")
    used = f"This study uses {listed(at_hand or ['no signal of its'])} nights."
    credit = f" Credit: {manifest.credit.rstrip('.')}." if manifest.credit else ""
    made_up = " They are simulated." if study.simulated(name) else ""
    return f"{manifest.title}, with {size}.{made_up} {used} {RULES[study.params.label.rules[name]]}{credit}"
