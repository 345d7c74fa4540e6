from dataclasses import replace
from itertools import pairwise

import jax
import numpy as np
import pandas as pd
import pytest
from flax import nnx

from apnealab.evaluation.protocols import search_folds
from apnealab.models.cost import traced_multiply_adds
from apnealab.models.families.mostafa import Layer
from apnealab.models.nn.layers import weights_of
from apnealab.pipeline.jobs.search_job import journal_of
from apnealab.pipeline.workspace.specs import search_spec
from apnealab.search.candidate_score import Score, score_folds
from apnealab.search.compact_space import CompactSpace
from apnealab.search.evolve import best_by_cost, best_of, evolve, last_front
from apnealab.search.journal import Journal
from apnealab.search.mostafa_space import GENES, MostafaSpace, decode, describe, parse

from support import PARAMS, changed, simulated_cohort

SPEC = search_spec(PARAMS, "1-minute")


def gene_vectors(count):
    rng = np.random.default_rng(0)
    return [np.zeros(GENES), np.ones(GENES), *rng.choice([0.0, 1.0], (count // 4, GENES)), *rng.random((count, GENES))]


def test_all_genes_decode_within_table_1_and_reach_all_of_it():
    designs = [decode(genes) for genes in gene_vectors(2000)]
    stacks = [[Layer.parse(text) for text in design.layers] for design in designs]
    layers = [layer for stack in stacks for layer in stack]
    assert {len(stack) for stack in stacks} == set(range(1, 11))
    assert {design.dense for design in designs} == set(range(20, 201))
    assert {layer.filters for layer in layers} == set(range(16))
    for is_conv, widths in ((True, range(3, 10)), (False, range(2, 6))):
        found = {(layer.width, layer.stride) for layer in layers if bool(layer.filters) == is_conv}
        assert found == {(width, stride) for width in widths for stride in range(1, width + 1)}
    assert all(one.filters or other.filters for stack in stacks for one, other in pairwise(stack))


def test_a_description_gives_its_design_back():
    designs = [decode(genes) for genes in gene_vectors(40)]
    assert [parse(describe(design)) for design in designs] == designs


@pytest.mark.parametrize("rate", [1, 50])
def test_all_genes_give_a_network_that_runs(rate):
    inputs = changed(SPEC.inputs, rate=rate)
    for design in map(decode, gene_vectors(24)):
        network = design.build(inputs, np.random.default_rng(0))
        network.eval()
        assert jax.eval_shape(network.__call__, np.zeros((3, 1, inputs.length), np.float32)).shape == (3, 1)
        weights = jax.tree.leaves(nnx.state(network, nnx.Param))
        assert design.parameters(inputs.length) == sum(array.size for array in weights)
        assert design.multiply_adds(inputs) == traced_multiply_adds(design, inputs)


def test_numpy_predicts_what_the_network_does():
    rng = np.random.default_rng(0)
    for design in map(decode, gene_vectors(4)):
        network = design.build(SPEC.inputs, rng)
        network.eval()
        nnx.update(network, jax.tree.map(lambda one: one + np.float32(0.05), nnx.state(network)))  # nothing stays 0
        windows = rng.standard_normal((3, 1, SPEC.inputs.length), np.float32)
        ours = design.log_odds(weights_of(network, "0"), 0, SPEC.inputs, windows)
        np.testing.assert_allclose(ours, jax.jit(network.__call__)(windows), rtol=1e-3, atol=1e-3)


def test_a_score_is_the_same_when_the_windows_do_not_fit_in_memory(monkeypatch):
    cohort, design = simulated_cohort(SPEC.inputs, nights=6), "conv 4x5/2, dense 20"
    trial = MostafaSpace(SPEC, cohort.windows, search_folds(cohort.roles), 0, 100)
    kept = trial(design)
    monkeypatch.setattr("apnealab.search.mostafa_space.MOST_KEPT_BYTES", 0)
    assert kept.status == "ok"
    assert replace(trial)(design) == kept


def toy_scores(designs):
    """Best with many filters and a dense layer of 100; shallow networks diverge."""
    scores = []
    for design in map(parse, designs):
        filters = np.mean([Layer.parse(text).filters for text in design.layers]) / 15
        accuracy, size = filters * (1 - abs(design.dense - 100) / 200), design.parameters(60)
        failed = len(design.layers) < 3
        scores.append(Score("training diverged", size) if failed else Score("ok", size, accuracy, filters, accuracy))
    return scores


def search(score=toy_scores, **settings):
    settings = changed(PARAMS.search, **{"population": 16, "generations": 15} | settings)
    return evolve(settings, MostafaSpace(SPEC, None, [], 0, 100), 0, score)


def pick(candidates, survivors):
    return best_of(last_front(candidates, survivors), "accuracy")


def test_evolution_beats_random_sampling_and_outlives_failures():
    candidates, survivors = search()
    assert candidates.groupby("generation").size().tolist() == [16] * 15
    assert (candidates["status"] != "ok").any()
    best = pick(candidates, survivors)["accuracy"]
    assert best == candidates["accuracy"].max() > pick(*search(strategy="random"))["accuracy"]


def test_screening_children_trains_no_more_of_them_and_finds_better_ones():
    trial = CompactSpace(search_spec(PARAMS, "rr"), None, [], 0)

    def score(designs):
        """Two of the five views help, and each of the others harms."""
        views = [set(trial.values(design)["views"]) for design in designs]
        kappas = [1 - 0.1 * len(own ^ {"rr-level", "rr-slope"}) for own in views]
        return [
            Score("ok", 1, kappa=kappa, multiply_adds=trial.size(one)[1])
            for one, kappa in zip(designs, kappas, strict=True)
        ]

    def later_candidates(children):
        settings = changed(PARAMS.search.compact["rr"], generations=3, children_per_trial=children)
        return evolve(settings, trial, 0, score)[0].query("generation > 1")

    plain, screened = later_candidates(1), later_candidates(10)
    assert len(plain) == screened["design"].nunique() == 40
    assert screened["kappa"].mean() > plain["kappa"].mean()
    assert screened["multiply_adds"].median() < plain["multiply_adds"].median()
    assert screened.equals(later_candidates(10))


def test_more_generations_begin_with_the_same_ones():
    assert search(generations=3)[0].equals(search(generations=5)[0][:48])


def test_size_as_an_objective_keeps_smaller_networks():
    def smallest(candidates, survivors):
        return candidates.loc[survivors.query("generation == 15")["candidate"], "parameters"].min()

    assert smallest(*search(size_objective=True)) < smallest(*search())


def test_a_collapsed_candidate_survives_only_where_it_is_not_rejected():
    def scores(designs):
        """A small dense layer calls every minute normal, and so nothing has a better specificity."""
        collapsed = Score("ok", 1, accuracy=0.7, sensitivity=0, specificity=1, collapsed=True)
        sound = [replace(one, specificity=0.9 * one.specificity) for one in toy_scores(designs)]
        return [collapsed if parse(design).dense < 60 else one for design, one in zip(designs, sound, strict=True)]

    assert last_front(*search(scores, reject_collapsed=False))["collapsed"].any()
    candidates, survivors = search(scores, reject_collapsed=True)
    assert candidates["collapsed"].any()
    assert not candidates.loc[survivors.query("generation == 15")["candidate"], "collapsed"].any()


def test_one_collapsed_fold_is_enough():
    labels = np.arange(100) < 30
    sound, silent = (labels, 0.1 + 0.8 * labels), (labels, np.full(100, 0.3))
    assert [score_folds(folds, 1, 1).collapsed for folds in ([sound, sound], [sound, silent])] == [False, True]


def test_only_new_designs_never_repeats_one():
    def repeats(**settings):
        return search(mutation_probability=0.01, **settings)[0]["design"].duplicated().sum()

    assert repeats() > repeats(only_new_designs=True) == 0


def test_each_best_for_its_cost_beats_all_that_are_cheaper():
    rows = [(10, 0.5, False), (5, 0.9, True), (20, 0.4, False), (30, 0.7, False), (30, 0.6, False), (40, 0.7, False)]
    table = pd.DataFrame(rows, columns=["multiply_adds", "kappa", "collapsed"]).assign(status="ok", candidate=range(6))
    assert list(best_by_cost(table, "kappa")["candidate"]) == [0, 3]
    assert list(best_by_cost(table.rename(columns={"kappa": "log_loss"}), "log_loss")["candidate"]) == [0, 2]


def test_a_diverged_or_oversized_candidate_gets_the_worst_fitness():
    cohort, design = simulated_cohort(SPEC.inputs, nights=6), "conv 4x5/2, dense 20"
    halves = search_folds(cohort.roles)
    diverged = MostafaSpace(changed(SPEC, recipe={"learning_rate": 1e30}), cohort.windows, halves, 0, 100)(design)
    assert diverged == Score("training diverged", 2490, multiply_adds=3040)
    vast = f"conv 4x5/2, dense {10**10}"  # building it would fail
    assert MostafaSpace(SPEC, cohort.windows, halves, 0, 100)(vast).status == "too large for the memory budget"


def test_a_journal_torn_at_any_byte_keeps_its_whole_entries(tmp_path):
    path, score = tmp_path / "journal", Score("ok", 5, 0.1 + 0.2, 0.5, 0.25)
    Journal(path).add("first", score)
    first = path.stat().st_size
    Journal(path).add("second", score)
    whole = path.read_bytes()
    for size in range(first, len(whole)):
        path.write_bytes(whole[:size])
        Journal(path).add("third", score)
        assert Journal(path).scores == {"first": score, "third": score}


def test_another_recipe_has_another_journal():
    cohort = simulated_cohort(SPEC.inputs, nights=6, minutes=10)
    trial = MostafaSpace(SPEC, cohort.windows, search_folds(cohort.roles), 0, 100)
    assert journal_of(trial).path == journal_of(replace(trial)).path
    assert journal_of(replace(trial, spec=changed(SPEC, recipe={"epochs": 99}))).path != journal_of(trial).path
