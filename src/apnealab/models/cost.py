"""What a trained network computes for each minute of a night."""

import math
from typing import TYPE_CHECKING

import numpy as np

from apnealab.models.family import NetworkDesign, parse_design
from apnealab.models.spec import Inputs, Spec

if TYPE_CHECKING:
    from jax.extend.core import Jaxpr, JaxprEqn


def multiply_adds(spec: Spec) -> int | None:
    """Return the multiply-adds of all members for a minute, when each minute is computed once.

    Scaling the input and a blend's partner are left out. A model that is no network gives None, since its work is in
    features and comparisons.
    """
    design = parse_design(spec)
    if not isinstance(design, NetworkDesign):
        return None
    return spec.members * (design.multiply_adds(spec.inputs) or traced_multiply_adds(design, spec.inputs))


def traced_multiply_adds(design: NetworkDesign, inputs: Inputs) -> int:
    """Return the multiply-adds for a minute in the matrix products and convolutions that JAX traces."""
    import jax  # slow, and most families count for themselves

    network = design.build(inputs, np.random.default_rng(0))
    network.eval()
    window = design.prepare(np.ones((1, len(inputs.signals), inputs.length), np.float32), inputs)
    for_a_window = _of_program(jax.make_jaxpr(network.__call__)(window).jaxpr)
    return round(for_a_window * inputs.window.per_minute / design.epochs_predicted(inputs))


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
