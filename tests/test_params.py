import copy
import os
import re
import shutil

import pytest
from dvc.utils.hydra import apply_overrides
from ruamel.yaml import YAML

from apnealab.core.files import read_yaml
from apnealab.core.settings import Faults
from apnealab.errors import ApnealabError
from apnealab.pipeline.jobs.planning import checked_params
from apnealab.pipeline.jobs.stale import jobs_of
from apnealab.pipeline.workspace.create import _with_preset, create_workspace
from apnealab.pipeline.workspace.loading import examine_params, load_params
from apnealab.pipeline.workspace.specs import check_models, pooled_spec

from support import PARAMS, ROOT, changed, edit, run


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("population: 16", "populaton: 16", "search.populaton: unknown key"),
        ("population: 16", "population: many", "search.population: Input should be a valid integer"),
        ("locked_share: 0.3", "locked_share: 3", "split.locked_share"),
        ("learning_rate: 0.003", "learning_rate: .nan", "search.recipe.learning_rate"),
        ("database: hugcdn", "database: hugcnd", "search.database: 'hugcnd' is not in databases"),
        ("rate: 16", "rate: 17", "train.models.zleepnet.rate"),
        ("family: vaquerizo", "family: vaquerizzo", "train.models.vaquerizo.family"),
        ("dense: 117", "dence: 117", "train.models.mostafa-1.design.dence: unknown key"),
        ("conv 15x9/5", "conv 15x9/10", "a stride greater than its width"),
        ("blocks: [3, 6]", "blocks: [3, 0]", "train.models.vaquerizo.grid"),
        ("  hugcdn: {layout", "  a;b: {layout", "databases.a;b"),
        ("  by_model:", "  by_model:\n    lad: {auc: 0.1}", "check.by_model: 'lad' is not in train.models"),
        ("shares: {hugcdn: 0.6,", "repeats: {hugcdn: 1}\n      shares: {hugcdn: 0.6,", "either `shares` or `repeats`"),
        ("shares: {hugcdn: 0.6,", "shares: {hugcnd: 0.6,", "apnealab-rr.shares: 'hugcnd' is not in databases"),
        ("*thompson-recipe", "*thompson-recipy", "undefined alias 'thompson-recipy'"),
        (
            "  compact: #",
            "  spaces: {a: {family: desaturation, space: {rate: [1, '4']}}}\n  compact: #",
            "rate: cannot be '4'",
        ),
        (
            "  compact: #",
            "  spaces: {a: {family: desaturation, space: {fall: {range: [1, 5, 0]}}}}\n  compact: #",
            "step of",
        ),
        ("format: 1", "format: 2", "format"),
        ("format: 1", "format: [", "cannot be read as YAML"),
    ],
)
def test_a_wrong_setting_is_named(tmp_path, old, new, complaint):
    path = tmp_path / "params.yaml"
    path.write_text((ROOT / "params.yaml").read_text())
    edit(path, old, new)
    with pytest.raises(ApnealabError, match=re.escape(complaint)):
        check_models(load_params(path))


def test_faults_of_every_kind_are_named_at_once_and_each_once(tmp_path, monkeypatch):
    path = tmp_path / "params.yaml"
    path.write_text((ROOT / "params.yaml").read_text())
    slips = {
        "search.populaton": ("population: 16", "populaton: 16"),
        "split.locked_share": ("locked_share: 0.3", "locked_share: 3"),
        "train.models.mostafa-1.rate": ("<<: *mostafa,", "<<: *mostafa, rate: fast,"),
        "train.models.apnealab-rr.rate": ("      rate: 2", "      rate: 3"),
        "train.models.thompson-1000.window": ("window: 10-second", "window: 10-seconds"),
        "train.models.vaquerizo.family": ("family: vaquerizo", "family: vaquerizzo"),
        "train.models.boosted-trees.design.tres": ("boosted-trees, trees:", "boosted-trees, tres:"),
        "databases.ucddb.layout": ("layout: ucddb", "layout: ucd"),
        "own_recordings": None,
        "check.by_model": ("  by_model:", "  by_model:\n    lad: {auc: 0.1}"),
    }
    for old, new in filter(None, slips.values()):
        edit(path, old, new)
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ApnealabError) as refusal:
        checked_params()
    assert sorted(line.split(": ")[1] for line in str(refusal.value).splitlines()) == sorted(slips)


@pytest.mark.parametrize("value", [None, 3, [], {}, {"x": None}, {"models": {"lda": None}}])
def test_a_section_of_any_shape_gets_a_complaint_and_no_traceback(value):
    published = read_yaml(ROOT / "params.yaml")
    del published["shared"]
    for content in [value, *(published | {section: value} for section in published)]:
        faults = Faults("")
        examine_params(copy.deepcopy(content), faults)
        assert faults.lines


def test_a_key_that_dvc_needs_is_missed_at_once_and_not_at_its_stage(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    listed = [key for stage in read_yaml(ROOT / "dvc.yaml")["stages"].values() for key in stage.get("params", [])]
    for key in {key for key in listed if isinstance(key, str)}:
        content = YAML(typ="safe").load(ROOT / "params.yaml")
        section, _, name = key.rpartition(".")
        del (content[section] if section else content)[name]
        YAML().dump(content, tmp_path / "params.yaml")
        with pytest.raises(ApnealabError, match=f"{key}: "):
            load_params(tmp_path / "params.yaml")


def values_by_key(content, prefix=""):
    """Each value that is no mapping, by its dotted key."""
    values = {}
    for key, value in content.items():
        values |= values_by_key(value, f"{prefix}{key}.") if isinstance(value, dict) else {f"{prefix}{key}": value}
    return values


def test_dvc_sets_each_key_without_a_plus_and_changes_no_other(tmp_path):
    """A mapping that two entries share through a bare alias, or inside a merged one, would fail this."""
    path = shutil.copy(ROOT / "params.yaml", tmp_path)
    before = values_by_key(read_yaml(ROOT / "params.yaml"))
    keys = [key for key in before if not re.match(r"shared|window\.\d", key)]  # DVC parses no key like `1-minute`
    wanted = {key: number for number, key in enumerate(keys)}
    assert "train.models.thompson-1000.recipe.epochs" in wanted
    apply_overrides(path, [f"{key}={number}" for key, number in wanted.items()])
    after = values_by_key(read_yaml(tmp_path / "params.yaml"))
    assert after == before | wanted
    assert str(after["shared"]) == str(before["shared"])  # as `dvc params diff` compares it


def test_a_study_opens_after_dvc_has_set_an_inherited_key(tmp_path):
    path = shutil.copy(ROOT / "params.yaml", tmp_path)
    key = "train.models.compact-rr-middle.design.rr.gain"
    apply_overrides(path, [f"{key}.0=0.5"])
    found = values_by_key(load_params(tmp_path / "params.yaml").model_dump())
    assert found == values_by_key(PARAMS.model_dump()) | {key: [0.5, 1.35]}


def test_a_model_can_be_deleted_from_the_text_and_leaves_its_siblings(tmp_path):
    path = tmp_path / "params.yaml"
    entries = r"(?m)^    (mostafa-1|thompson-500):.*\n(      .*\n)+"
    path.write_text(re.sub(entries, "", (ROOT / "params.yaml").read_text()))
    kept = {name: model for name, model in PARAMS.train.models.items() if name not in ("mostafa-1", "thompson-500")}
    assert load_params(path).train.models == kept


def test_the_librarys_defaults_ignore_the_params_beside_its_source(tmp_path):
    create_workspace(study := tmp_path / "study", "quick")  # which has a copy of the library, and no svm
    code = "from apnealab.pipeline import published as p; print(p.__file__, p.published_spec('svm').family)"
    shown = run("python", "-c", code, cwd=study, env=os.environ | {"PYTHONPATH": str(study / "src")}).stdout
    assert shown.startswith(str(study))
    assert shown.endswith(" oximetry_features\n")


def preset(tmp_path, name):
    create_workspace(tmp_path / "study", name)
    params = load_params(tmp_path / "study" / "params.yaml")
    check_models(params)
    return params


def test_the_demo_has_each_family_on_simulated_databases_with_names_of_their_own(tmp_path):
    demo = preset(tmp_path, "demo")
    assert {m.family for m in demo.train.models.values()} == {m.family for m in PARAMS.train.models.values()}
    assert {d.layout for d in demo.databases.values() if d.simulated} == {d.layout for d in PARAMS.databases.values()}
    assert not set(demo.databases) & set(PARAMS.databases)


def test_the_paper_preset_has_the_papers_budgets(tmp_path):
    paper = preset(tmp_path, "paper")
    assert (paper.search.rate, paper.search.population, paper.search.generations) == (50, 50, 50)
    epochs = {"vaquerizo": 50, "zleepnet": 100, "thompson-500": 50, "mobilenet-gru": 100}
    assert {name: paper.train.models[name].recipe.epochs for name in epochs} == epochs


def test_init_leaves_an_existing_study_alone(tmp_path):
    (tmp_path / "params.yaml").write_text("mine")
    with pytest.raises(ApnealabError, match="not an empty folder"):
        create_workspace(tmp_path, "demo")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("overlay", "complaint"),
    [
        ("search: {populaton: 3}", "search.populaton: unknown key"),
        ("shared: {thompson-recipe: {epochs: 5}}", "shared: is only a list"),
        ("databases: {others: dorp}", "only be `drop`"),
        ("check: {by_model: {lad: {auc: 0.1}}}", "'lad' is not in train.models"),
    ],
)
def test_init_with_a_wrong_preset_makes_nothing(tmp_path, overlay, complaint):
    (tmp_path / "mine.yaml").write_text(overlay)
    with pytest.raises(ApnealabError, match=f"mine.yaml: .*{complaint}"):
        create_workspace(tmp_path / "study", str(tmp_path / "mine.yaml"))
    assert not (tmp_path / "study").exists()


def test_the_manuals_overlay_for_an_own_cohort_is_valid(tmp_path):
    (tmp_path / "mine.yaml").write_text(
        (ROOT / "docs/own-cohort.md").read_text().split("\n```yaml\n")[1].split("```")[0]
    )
    params = preset(tmp_path, str(tmp_path / "mine.yaml"))
    assert list(params.databases) == ["chat"]
    assert set(params.check.by_model) == {"apnealab-spo2", "vaquerizo", "evolved-3"}  # none of a dropped model


def test_a_preset_applies_to_params_without_tolerances_by_model():
    without = (ROOT / "params.yaml").read_text().split("  by_model:")[0]
    assert "population: 50" in _with_preset(without, "paper")


@pytest.mark.parametrize(
    ("repeats", "expected"),
    [("{hugcdn: 2}", {"hugcdn": 2, "apnea-ecg": 1, "ucddb": 1}), ("{others: drop, ucddb: 1}", {"ucddb": 1})],
)
def test_a_preset_may_weigh_by_repeats(tmp_path, repeats, expected):
    (tmp_path / "mine.yaml").write_text(
        f"transfer:\n  pooled:\n    apnealab-spo2:\n      repeats: {repeats}\nresample:\n  rates:\n    rr: [2]\n"
    )
    params = preset(tmp_path, str(tmp_path / "mine.yaml"))
    assert params.transfer.pooled["apnealab-spo2"].repeats == expected
    assert pooled_spec(params, "apnealab-rr").inputs.rate == 2


def test_a_presets_recipe_for_a_model_reaches_its_pooled_model(tmp_path):
    (tmp_path / "mine.yaml").write_text("train: {models: {apnealab-spo2: {recipe: {epochs: 2}}}}")
    params = preset(tmp_path, str(tmp_path / "mine.yaml"))
    assert [pooled_spec(params, name).recipe.epochs for name in ("apnealab-spo2", "apnealab-rr")] == [2, 15]


def test_a_preset_changes_only_the_models_that_it_names_and_may_share_a_change(tmp_path):
    (tmp_path / "mine.yaml").write_text(
        "shared: [&short {recipe: {others: drop, epochs: 1, batch: 8, learning_rate: 0.1}}]\n"
        "train: {models: {thompson-500: *short, thompson-1500: *short}}"
    )
    models = preset(tmp_path, str(tmp_path / "mine.yaml")).train.models
    different = {name: model.recipe.schedule for name, model in models.items() if model != PARAMS.train.models[name]}
    assert different == {"thompson-500": "constant", "thompson-1500": "constant"}
    assert not re.search(r"shared|[&*]\w", (tmp_path / "study/params.yaml").read_text())


NO_TRANSFER = "transfer: {retrain: {others: drop}, pooled: {others: drop}}"


@pytest.mark.parametrize(
    ("overlay", "left"),
    [
        ("resample: {rates: {rr: [2]}}", ["spo2"]),
        (f"train: {{models: {{others: drop, compact-rr-best: {{}}}}}}\n{NO_TRANSFER}", ["rr"]),
    ],
)
def test_a_preset_loses_the_searches_that_it_leaves_stranded(tmp_path, overlay, left):
    (tmp_path / "mine.yaml").write_text(overlay)
    params = preset(tmp_path, str(tmp_path / "mine.yaml"))
    assert list(params.search.compact) == left == list({one.search for one in params.train.models.values()} - {None})


def test_a_pick_that_a_preset_names_is_not_dropped_in_silence(tmp_path):
    overlay = "train: {models: {others: drop, compact-rr-best: {}}}\nresample: {rates: {rr: [2]}}"
    (preset := tmp_path / "preset.yaml").write_text(f"{overlay}\n{NO_TRANSFER}")
    with pytest.raises(ApnealabError, match=r"search\.compact\.rr\.rate"):
        create_workspace(tmp_path / "study", str(preset))


def test_the_published_caveats_name_real_models_and_do_not_follow_them_to_another_cohort():
    for one in PARAMS.report.retuned:
        assert set(one.models) <= set(PARAMS.train.models)
        assert set(one.databases) <= set(PARAMS.databases)
    assert PARAMS.report.was_retuned("apnealab-spo2", "hugcdn", "locked")
    assert not PARAMS.report.was_retuned("apnealab-spo2", "own", "locked")
    assert not PARAMS.report.was_retuned("lda", "hugcdn", "locked")
    assert changed(PARAMS, search={"database": "ucddb"}).chosen_on("apnealab-spo2") == ["hugcdn"]


def edited_by_hand(tmp_path, models, **sections):
    """The published params.yaml with only these models, and with these sections replaced or, for `...`, deleted."""
    content = read_yaml(ROOT / "params.yaml") | sections
    content["train"]["models"] = {name: content["train"]["models"][name] for name in models}
    YAML().dump({key: value for key, value in content.items() if value is not ...}, tmp_path / "params.yaml")
    return load_params(tmp_path / "params.yaml")


def test_the_published_study_uses_all_that_it_offers():
    assert (PARAMS.resample_in_use, PARAMS.windows_in_use) == (PARAMS.resample, PARAMS.window)
    assert PARAMS.searches_in_use == list(PARAMS.search_plans)


def test_deleting_models_drops_what_follows_from_them(tmp_path):
    params = edited_by_hand(tmp_path, ["evolved-3", "apnealab-rr", "svm"])
    assert params.searches_in_use == ["3-minute"]
    assert params.resample_in_use.rates == {"spo2": [1], "rr": [2, 1]}  # the pooled model reads rr at 1 Hz
    assert list(params.windows_in_use) == ["3-minute", "15-minute", "31-minute"]
    assert [plan.models for plan in params.transfer.retrain.values()] == [["evolved-3"], ["apnealab-rr"]]
    assert list(params.transfer.pooled) == ["apnealab-rr"]
    assert set(params.check.by_model) == set(params.train.models)


@pytest.mark.parametrize("search", [None, ...])
def test_a_study_needs_no_search(tmp_path, search):
    params = edited_by_hand(tmp_path, ["lda"], search=search)
    assert (params.searches_in_use, list(params.protocols("lda"))) == ([], ["hugcdn"])
    assert list(edited_by_hand(tmp_path, ["lda"], search=search, source="ucddb").protocols("lda")) == ["ucddb"]
    with pytest.raises(ApnealabError, match=r"(?s)evolved-1: a search designs.*compact-rr-best: a search designs"):
        edited_by_hand(tmp_path, ["lda", "evolved-1", "compact-rr-best"], search=search)


def test_the_plan_changes_with_what_a_model_reads_and_not_with_its_recipe():
    def changes(**updates):
        other = changed(PARAMS, train={"models": {"zleepnet": changed(zleepnet, **updates)}})
        return [stage for stage in ("resample", "label", "window") if plan(other, stage) != plan(PARAMS, stage)]

    def plan(params, stage):
        return {job.name: job.planned_key() for job in jobs_of(params, stage)}

    zleepnet = PARAMS.train.models["zleepnet"]
    assert changes(recipe={"epochs": 9}) == []
    assert changes(rate=50) == ["resample"]
    assert changes(window="1-minute") == ["window"]


@pytest.mark.parametrize(("name", "database"), [("quick", "hugcdn"), ("own", "own")])
def test_the_cheap_presets_read_one_database_at_one_rate_and_do_not_search(tmp_path, name, database):
    params = preset(tmp_path, name)
    assert (list(params.databases), params.source_database) == ([database], database)
    assert (params.search, params.resample_in_use.rates, params.transfer.pooled) == (None, {"spo2": [1]}, {})


@pytest.mark.parametrize(
    ("overlay", "source", "searches"),
    [
        ("search: null", "hugcdn", []),
        ("train: {models: {others: drop, lda: {}, mostafa-1: {}}}", "hugcdn", []),
        ("source: ucddb\ntrain: {models: {others: drop, evolved-1: {}}}", "ucddb", ["ucddb"]),
    ],
)
def test_a_preset_need_not_name_what_follows_from_it(tmp_path, overlay, source, searches):
    (tmp_path / "mine.yaml").write_text(overlay)
    params = preset(tmp_path, str(tmp_path / "mine.yaml"))
    assert params.source_database == source
    assert [params.searched_databases(name)[0] for name in params.searches_in_use] == searches
