"""A network's size, what it computes for each minute of a night, and the memory that its training needs."""

import math
from typing import TYPE_CHECKING

import numpy as np

from apnealab.models.family import LayeredDesign, NetworkDesign, parse_design
from apnealab.models.spec import Inputs, Spec

if TYPE_CHECKING:
    from jax.extend.core import Jaxpr, JaxprEqn

FLOAT_BYTES = 4
FORWARD = "apnealab_forward"


def multiply_adds(spec: Spec) -> int | None:
    """Return the multiply-adds of all members for a minute, when each minute is computed once.

    Scaling the input and a blend's partner are left out. A model that is no network gives None, since its work is in
    features and comparisons.
    """
    return sizes_of(spec).get("multiply_adds")


def sizes_of(spec: Spec) -> dict[str, int]:
    """Return the `parameters` and `multiply_adds` of all members of a network, without drawing its weights."""
    design = parse_design(spec)
    if not isinstance(design, NetworkDesign):
        return {}
    if isinstance(design, LayeredDesign):
        parameters, cost = design.architecture(spec.inputs).parameters(), design.multiply_adds(spec.inputs)
    else:
        parameters, traced = _traced(design, spec.inputs)
        cost = design.multiply_adds(spec.inputs) or traced
    return {"parameters": spec.members * parameters, "multiply_adds": spec.members * cost}


def training_bytes(spec: Spec) -> int:
    """Estimate from above the memory that training needs, or return 0 for a family that does not list its layers.

    It counts each layer's patches, outputs and their gradients, and Adam's copies of the weights.
    """
    design = parse_design(spec)
    if not (isinstance(design, LayeredDesign) and spec.recipe):
        return 0
    architecture = design.architecture(spec.inputs)
    per_window = 3 * math.prod(architecture.window)
    for layer, entering, leaving in architecture.steps():
        if width := getattr(layer, "width", 0):
            per_window += leaving.length * (width * (entering.channels + leaving.channels) + 4 * leaving.channels)
    return FLOAT_BYTES * (spec.recipe.step_batch * per_window + 8 * architecture.parameters())


def _traced(design: NetworkDesign, inputs: Inputs) -> tuple[int, int]:
    """Return the weights, and the multiply-adds for a minute in the products and convolutions that JAX traces."""
    import jax  # slow, and most families count for themselves
    from flax import nnx

    def run(windows: jax.Array) -> nnx.State:
        network = design.build(inputs, np.random.default_rng(0))
        network.eval()
        weights = nnx.state(network, nnx.Param)
        with jax.named_scope(FORWARD):  # an orthogonal start has products too
            network(windows)
        return weights

    window = design.prepare(np.ones((1, len(inputs.signals), inputs.length), np.float32), inputs)
    program = jax.make_jaxpr(run)(window)
    for_a_window = sum(_of_operation(one) for one in program.eqns if FORWARD in str(one.source_info.name_stack))
    parameters = sum(math.prod(weights.shape) for weights in program.out_avals)
    return parameters, round(for_a_window * inputs.window.per_minute / design.epochs_predicted(inputs))


def _of_program(program: "Jaxpr") -> int:
    return sum(map(_of_operation, program.eqns))


def _of_operation(operation: "JaxprEqn") -> int:
    from jax.extend.core import jaxprs_in_params

    shapes = [getattr(one.aval, "shape", ()) for one in (*operation.invars, *operation.outvars)]
    if operation.primitive.name == "dot_general":
        left, _, result = shapes
        (summed_axes, _), _ = operation.params["dimension_numbers"]
        return int(math.prod(result) * math.prod(left[axis] for axis in summed_axes))
    if operation.primitive.name == "conv_general_dilated":
        _, kernel, result = shapes
        filters = kernel[operation.params["dimension_numbers"].rhs_spec[0]]
        return int(math.prod(result) * math.prod(kernel) // filters)
    repeats = int(operation.params["length"]) if operation.primitive.name == "scan" else 1
    return repeats * sum(map(_of_program, jaxprs_in_params(operation.params)))
