"""The paper's space, and NSGA-II with stand-ins for training."""

from itertools import pairwise

import jax
import numpy as np
import pandas as pd
import pytest
from flax import nnx
from scipy import stats

from apnealab.errors import ApnealabError
from apnealab.models.cost import _traced, sizes_of
from apnealab.models.families.mostafa import Layer
from apnealab.models.nn.layers import weights_of
from apnealab.pipeline.jobs.search_job import journal_in
from apnealab.pipeline.workspace.specs import search_spec, searched
from apnealab.search.front import best_by_cost, covers_of, front_of, hypervolume
from apnealab.search.journal import Journal
from apnealab.search.mostafa_space import GENES, MostafaSpace, decode
from apnealab.search.nsga2 import Search
from apnealab.search.objectives import Objective, costs_of
from apnealab.search.plans import PAPERS_OBJECTIVES, Evolution
from apnealab.search.problem import Problem
from apnealab.search.space import Choices, Design

from support import PARAMS, changed, simulated_cohort

SPEC = search_spec(PARAMS, "1-minute")
KAPPA_AND_SIZE = [Objective("kappa"), Objective("parameters")]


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


def test_a_design_reads_as_a_released_journal_has_it():
    assert MostafaSpace().decode(np.zeros(GENES)).text == "conv 1x3/1, dense 20"


@pytest.mark.parametrize("rate", [1, 50])
def test_all_genes_give_a_network_that_runs_and_has_its_counted_size(rate):
    spec = changed(SPEC, inputs={"rate": rate})
    for design in map(decode, gene_vectors(12)):
        network = design.build(spec.inputs, np.random.default_rng(0))
        network.eval()
        assert jax.eval_shape(network.__call__, np.zeros((3, 1, spec.inputs.length), np.float32)).shape == (3, 1)
        assert tuple(sizes_of(spec.with_design(design.model_dump())).values()) == _traced(design, spec.inputs)


def test_numpy_predicts_what_the_network_does():
    rng = np.random.default_rng(0)
    for design in map(decode, gene_vectors(4)):
        network = design.build(SPEC.inputs, rng)
        network.eval()
        nnx.update(network, jax.tree.map(lambda one: one + np.float32(0.05), nnx.state(network)))  # nothing stays 0
        windows = rng.standard_normal((3, 1, SPEC.inputs.length), np.float32)
        ours = design.log_odds(weights_of(network, "0"), 0, SPEC.inputs, windows)
        np.testing.assert_allclose(ours, jax.jit(network.__call__)(windows), rtol=1e-3, atol=1e-3)


def size_of(design):
    return sizes_of(SPEC.with_values(design.values))


def toy_score(design):
    """Best with many filters and a dense layer of 100; shallow networks diverge."""
    filters = np.mean([Layer.parse(text).filters for text in design.values["layers"]]) / 15
    accuracy = filters * (1 - abs(design.values["dense"] - 100) / 200)
    if len(design.values["layers"]) < 3:
        return {"status": "training diverged"} | size_of(design)
    return {"status": "ok", "accuracy": accuracy, "sensitivity": filters, "specificity": accuracy} | size_of(design)


def search(score=toy_score, objectives=PAPERS_OBJECTIVES, space=None, size_of=size_of, seed=0, **settings):
    papers = {"population": 16, "generations": 15, "children_per_trial": 1, "mutation_probability": 0.05}
    settings = settings if space else papers | {"crossover_eta": 15, "mutation_eta": 20} | settings
    found = Search(Evolution(**settings), space or MostafaSpace(), list(map(Objective, objectives)), size_of, seed)
    list(found.run(lambda designs: list(map(score, designs))))
    return found


def last_generation(found):
    return found.candidates.loc[found.survivors.query("generation == generation.max()")["candidate"]]


def test_evolution_beats_random_sampling_and_outlives_failures():
    candidates = (found := search()).candidates
    assert candidates.groupby("generation").size().tolist() == [16] * 15
    assert (candidates["status"] != "ok").any()
    best = last_generation(found)["accuracy"].max()
    assert best == candidates["accuracy"].max() > search(strategy="random").candidates["accuracy"].max()


def on_a_hill(**settings):
    """The best kappa needs the right rate and many filters, and the depth only costs."""
    space = Choices.of({"filters": range(1, 33), "depth": range(1, 9), "rate": stats.loguniform(1e-4, 1)})

    def size_of(design):
        return {"parameters": design.values["filters"] ** 2 * design.values["depth"]}

    def score(design):
        kappa = 1 - 1 / design.values["filters"] ** 0.5 - 0.1 * (np.log10(design.values["rate"]) + 2) ** 2
        return {"status": "ok", "kappa": kappa} | size_of(design)

    return search(score, ["kappa", "parameters"], space, size_of, **{"population": 8, "generations": 4} | settings)


def test_the_surrogate_trains_no_more_children_and_finds_a_better_front():
    def cover(**settings):
        runs = [on_a_hill(seed=seed, **settings).candidates for seed in range(6)]
        assert {run["design"].nunique() for run in runs} == {32}
        return np.mean([hypervolume(costs_of(run, KAPPA_AND_SIZE), np.array([0, 4])) for run in runs])

    assert cover() > 1.05 * cover(children_per_trial=1)
    assert on_a_hill().candidates.equals(on_a_hill().candidates)


def test_no_design_beyond_a_limit_is_scored_and_the_budget_is_still_spent():
    candidates = on_a_hill(limits={"parameters": 200}).candidates
    assert (len(candidates), candidates["parameters"].max() <= 200) == (32, True)
    with pytest.raises(ApnealabError, match="no design that was drawn from the space keeps"):
        search(limits={"parameters": 1}, population=2)


def test_a_small_space_is_used_up_once():
    def score(design):
        return {"status": "ok", "kappa": design.values["a"]}

    found = search(score, ["kappa"], Choices.of({"a": [1, 2, 3], "b": ["x", "y"]}), lambda _: {}, population=4)
    assert len(found.candidates) == found.candidates["design"].nunique() == 6


def test_a_distribution_gives_whole_or_finite_numbers_to_its_very_ends():
    space = Choices.of({"count": stats.randint(1, 4), "level": stats.norm(), "kind": np.array([2, 4]), "act": [abs]})
    low, high = (space.decode(np.full(4, gene)) for gene in (0.0, 1.0))
    assert low.text == "count=1, level=-3.09023, kind=2, act=abs#0"
    assert [type(value) for value in high.values.values()] == [int, float, int, type(abs)]
    assert high.values["count"] == 3


def test_more_generations_begin_with_the_same_ones():
    assert search(generations=3).candidates.equals(search(generations=5).candidates[:48])


def test_size_as_an_objective_keeps_smaller_networks():
    with_size = search(objectives=[*PAPERS_OBJECTIVES, "parameters"])
    assert last_generation(with_size)["parameters"].min() < last_generation(search())["parameters"].min()


def test_a_collapsed_candidate_survives_only_where_it_is_not_rejected():
    def score(design):
        """A small dense layer calls every minute normal, and so nothing has a better specificity."""
        collapsed = {"status": "ok", "accuracy": 0.7, "sensitivity": 0, "specificity": 1, "collapsed": True}
        return collapsed if design.values["dense"] < 60 else toy_score(design)

    assert last_generation(search(score, reject_collapsed=False))["collapsed"].any()
    found = search(score, reject_collapsed=True)
    assert found.candidates["collapsed"].any()
    assert not last_generation(found)["collapsed"].any()


def test_only_new_designs_never_repeats_one():
    def repeats(only_new):
        return search(mutation_probability=0.01, only_new_designs=only_new).candidates["design"].duplicated().sum()

    assert repeats(False) > repeats(True) == 0


def table(rows, columns):
    found = pd.DataFrame(rows, columns=columns).assign(status="ok", candidate=range(len(rows)))
    return found.assign(
        design=found["candidate"],
        **{name: 0 for name in ("parameters", "multiply_adds", "collapsed") if name not in columns},
    )


def test_each_best_for_its_cost_beats_all_that_are_cheaper():
    rows = [(10, 0.5, False), (5, 0.9, True), (20, 0.4, False), (30, 0.7, False), (30, 0.6, False), (40, 0.7, False)]
    for quality, expected in (("kappa", [0, 3]), ("log_loss", [0, 2])):
        tried = table(rows, ["multiply_adds", quality, "collapsed"])
        assert list(best_by_cost(tried, [Objective(quality)])["candidate"]) == expected


def test_a_search_is_held_against_chance_by_its_front_though_its_best_kappa_is_no_better():
    columns = ["generation", "kappa", "parameters"]
    first = [(1, 0.7, 100), (1, 0.5, 1000), (1, 0.4, 10)]
    evolved, random = table([*first, (2, 0.7, 10)], columns), table([*first, (2, 0.6, 10)], columns)
    assert list(front_of(evolved, KAPPA_AND_SIZE)["candidate"]) == [3]
    assert covers_of(evolved, random, KAPPA_AND_SIZE) == pytest.approx((0.5, 0.75, 1, 1))
    assert covers_of(table(first, columns), None, KAPPA_AND_SIZE) is None


def problem_of(**recipe):
    params = changed(PARAMS, search={"recipe": recipe, "memory_budget_mb": 100})
    return Problem.on(*searched(params, "1-minute"), lambda inputs: [simulated_cohort(inputs, nights=6)], 0)


def test_a_diverged_or_oversized_candidate_fails_with_its_reason():
    small, vast = (Design("", {"layers": ["conv 4x5/2"], "dense": dense}) for dense in (20, 10**10))
    assert problem_of(learning_rate=1e30)(small) == {
        "status": "training diverged",
        "parameters": 2490,
        "multiply_adds": 3040,
    }
    assert problem_of()(vast)["status"] == "too large for the memory budget"  # building it would fail


def test_a_journal_torn_at_any_byte_keeps_its_whole_entries(tmp_path):
    path, score = tmp_path / "journal", {"status": "ok", "parameters": 5, "kappa": 0.1 + 0.2}
    Journal(path).add("first", score)
    first = path.stat().st_size
    Journal(path).add("second", score)
    whole = path.read_bytes()
    for size in range(first, len(whole)):
        path.write_bytes(whole[:size])
        Journal(path).add("third", score)
        assert Journal(path).scores == {"first": score, "third": score}


def test_another_recipe_has_another_journal(tmp_path):
    first, again, other = (
        journal_in(tmp_path, one, [], one.method).path for one in (problem_of(), problem_of(), problem_of(epochs=99))
    )
    assert first == again != other
