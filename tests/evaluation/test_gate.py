import pytest

from apnealab.core.files import read_yaml
from apnealab.errors import ApnealabError
from apnealab.lineage.baseline import read_baseline
from apnealab.lineage.gate import compare, markdown, processor_note, read_metrics
from apnealab.pipeline.workspace.params import Check

from support import ROOT

BASELINE = {("m", "kappa"): 0.7, ("m", "minutes"): 100}


@pytest.mark.parametrize(
    ("now", "verdicts"),
    [
        (BASELINE, []),
        (BASELINE | {("m", "kappa"): 0.67}, []),
        (BASELINE | {("m", "kappa"): 0.9, ("new", "kappa"): 0.1}, []),
        (BASELINE | {("m", "kappa"): 0.669}, ["REGRESSION"]),
        (BASELINE | {("m", "kappa"): float("nan")}, ["NOT A NUMBER"]),
        (BASELINE | {("m", "kappa"): None}, ["NOT A NUMBER"]),
        (BASELINE | {("m", "kappa"): "0.7"}, ["NOT A NUMBER"]),
        (BASELINE | {("m", "minutes"): 101}, ["OTHER MINUTES"]),
        ({("m", "minutes"): 100}, ["VANISHED"]),
    ],
)
def test_what_fails_the_gate(now, verdicts):
    comparisons = compare(BASELINE, now, Check(tolerance={"kappa": 0.03}))
    assert [one.verdict for one in comparisons if one.failed] == verdicts
    assert markdown(comparisons).endswith("Passed.") == (not verdicts)


def test_a_models_own_tolerance_holds_for_it_alone():
    settings = Check(tolerance={"kappa": 0.03}, by_model={"noisy": {"kappa": 0.2}})
    before, now = ({("noisy", "kappa"): kappa, ("steady", "kappa"): kappa} for kappa in (0.7, 0.6))
    assert [one.experiment for one in compare(before, now, settings) if one.failed] == ["steady"]


def measured(kappa, spread, processor="AMD"):
    return {("m", "kappa"): kappa, ("m", "kappa_sd"): spread, ("m", "seeds"): 2, ("processor",): processor}


@pytest.mark.parametrize(
    ("spread", "now", "fails"),
    [
        (0.005, measured(0.681, 0.005), False),
        (0.005, measured(0.679, 0.005), True),
        (0.005, measured(0.679, 0.2), True),
        (0.005, measured(0.679, 0.005, "Intel"), False),
        (0.005, measured(0.669, 0.005, "Intel"), True),
        (0.02, measured(0.63, 0.02), False),
        (0, measured(0.69, 0), False),
    ],
)
def test_a_measured_spread_sets_how_far_a_rate_may_fall(spread, now, fails):
    (found,) = compare(measured(0.7, spread), now, Check(tolerance={"kappa": 0.03}))
    assert found.failed == fails


def test_the_table_leads_with_what_moved_and_names_another_processor():
    before = {(model, "kappa"): 0.7 for model in ("same", "near", "better", "worse")} | {("processor",): "AMD"}
    now = before | {("near", "kappa"): 0.69, ("better", "kappa"): 0.8, ("worse", "kappa"): 0.6, ("processor",): "Intel"}
    text = markdown(compare(before, now, Check(tolerance={"kappa": 0.03})), [processor_note(before, now)])
    places = [text.index(word) for word in ("| worse", "| better", "<details>", "| near", "</details>", "on AMD")]
    assert places == sorted(places)
    assert text.endswith("1 of 4 are the same. Failed: 1 of 4 metrics.")
    assert not processor_note(before, before)


@pytest.mark.parametrize(
    "text",
    [
        '{"format": 1}',
        '{"format": 1, "m": {"kappa": NaN}}',
        '{"format": 1, "kappa": 0.7}',
        '{"format": 3, "m": {"kappa": 1}}',
        '{"format": 2, "processor": "AMD"}',
        "[]",
        "",
    ],
)
def test_a_baseline_that_could_not_fail_is_refused(tmp_path, text):
    (tmp_path / "baseline.json").write_text(text)
    with pytest.raises(ApnealabError, match=r"baseline\.json"):
        read_baseline(str(tmp_path / "baseline.json"))


def test_an_empty_baseline_name_is_refused(tmp_path):
    with pytest.raises(ApnealabError, match="is empty"):
        read_baseline("")


def test_every_demo_model_learns_and_would_trip_the_gate_by_losing_half_its_kappa():
    baseline = read_metrics(ROOT / ".ci/baselines/demo.json")
    settings = read_yaml(ROOT / "src/apnealab/pipeline/workspace/presets/demo.yaml")["check"]
    del settings["by_model"]["others"]
    kappas = {key: value for key, value in baseline.items() if key[-1] == "kappa"}
    halved = {key: value / 2 for key, value in kappas.items()}
    assert min(kappas.values()) > 0.5
    assert {one.verdict for one in compare(kappas, halved, Check.model_validate(settings))} == {"REGRESSION"}
