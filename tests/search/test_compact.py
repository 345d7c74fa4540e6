"""The family that our own searches design, and their trials."""

import jax
import numpy as np
import pytest
from flax import nnx

from apnealab.errors import ApnealabError
from apnealab.models.cost import _traced, multiply_adds, sizes_of
from apnealab.models.families.compact import Design
from apnealab.models.family import parse_design
from apnealab.models.nn.layers import weights_of
from apnealab.pipeline.workspace.specs import model_spec, search_spec, searched
from apnealab.search import space as spaces
from apnealab.search.compact_space import CompactSpace
from apnealab.search.outcome import BestAtCost, Pick
from apnealab.search.problem import Problem

from support import PARAMS, changed, simulated_cohort

SPEC = search_spec(PARAMS, "spo2")


def specs(base, count):
    space = CompactSpace(base.inputs)
    size, rng = space.genes, np.random.default_rng(0)
    for genes in [np.zeros(size), np.ones(size), *rng.random((count, size))]:
        yield base.with_design(space.decode(genes).values)


@pytest.mark.parametrize(("signals", "rate"), [(["spo2"], 1), (["rr"], 2), (["spo2", "rr"], 1)])
def test_all_genes_decode_to_a_valid_design(signals, rate):
    designs = [parse_design(spec) for spec in specs(changed(SPEC, inputs={"signals": signals, "rate": rate}), 500)]
    assert {text.split()[0] for design in designs for text in design.layers} == {"conv", "residual", "mean", "max"}


def test_numpy_predicts_what_the_trained_network_does():
    rng = np.random.default_rng(0)
    for spec in specs(SPEC, 8):
        design = parse_design(spec)
        network = design.build(spec.inputs, rng)
        network.eval()
        trained = jax.tree.map(lambda one: one + np.float32(0.05), nnx.state(network, nnx.Param))  # no bias stays 0
        nnx.update(network, trained)
        windows = design.prepare(rng.normal(95, 2, (2, 1, spec.inputs.length)).astype(np.float32), spec.inputs)
        ours = design.log_odds(weights_of(network, "0"), 0, spec.inputs, windows)
        np.testing.assert_allclose(ours, jax.jit(network.__call__)(windows), rtol=1e-3, atol=1e-3)
        assert sizes_of(spec)["parameters"] == sum(array.size for array in jax.tree.leaves(trained))


def test_the_cost_of_a_minute():
    layers = ["conv 4x5/2", "residual 3~1", "conv 3x6/6", "conv 2x9/1"]
    design = Design(views=["spo2-swing", "spo2-slope"], average=5, layers=layers)
    products = 6 * 4 * 5 * 2 + 6 * 3 * 4 * 4 + 3 * 6 * 4 + 2 * 9 * 3 + 2 * 2
    assert _traced(design, SPEC.inputs)[1] == products
    assert design.multiply_adds(SPEC.inputs) == products + 2 * 60  # and averaging two views


def test_the_costs_of_other_families():
    assert multiply_adds(model_spec(PARAMS, "lda")) is None
    assert multiply_adds(model_spec(PARAMS, "thompson-500")) == 12 * (351 * 150 * 150 + 7 * 150 * 50 + 50 * 2)
    ensemble = model_spec(PARAMS, "apnealab-spo2")
    assert multiply_adds(ensemble) == 3 * multiply_adds(changed(ensemble, members=1))


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"views": ["rr-level"]}, "has no view 'rr-level'"),
        ({"average": 7}, "to multiply to a minute, 60, not 42"),
        ({"layers": ["conv 4x3/6"]}, "stride greater than its width"),
        ({"layers": ["mean 6", "residual 4~1"]}, "needs an odd width"),
        ({"layers": ["pool 6"]}, "is not like"),
    ],
)
def test_a_wrong_design_is_named(changes, complaint):
    with pytest.raises(ApnealabError, match=complaint):
        parse_design(SPEC.with_design({"views": ["spo2-swing"], "average": 10, "layers": ["conv 4x6/6"]} | changes))


def test_a_candidate_learns_and_its_score_does_not_depend_on_those_before_it():
    def design(view, average, *layers):
        values = {"views": [view], "average": average, "layers": list(layers), "recipe.epochs": 60, "recipe.batch": 8}
        return spaces.Design(view, values)

    cohorts = [simulated_cohort(SPEC.inputs, nights=10)]
    fresh, used = (Problem.on(*searched(PARAMS, "spo2"), lambda _: cohorts, 0) for _ in range(2))
    used(design("spo2-slope", 10, "conv 2x6/6"))
    second = design("spo2-swing", 5, "conv 8x7/2", "mean 6", "conv 8x3/1")
    score = fresh(second)
    assert score == used(second)
    assert score["kappa"] > 0.4


def test_a_budget_takes_the_best_design_that_fits():
    by_cost = [BestAtCost(cost, cost, {"cost": cost}) for cost in (100, 200, 300)]
    pick = Pick(300, by_cost[-1].design, "sim", [], by_cost)
    assert [pick.design_within(budget)["cost"] for budget in (50, 200, 299, None)] == [100, 200, 200, 300]
