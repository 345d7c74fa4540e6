"""The tuned layers against Flax's own, in outputs and in gradients."""

import os

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import nnx

from apnealab.core.cache import trim
from apnealab.models.families import mobilenet, thompson, zleepnet
from apnealab.models.nn import architecture, kernels, layers, runtime, wide

from support import run

RNG = np.random.default_rng(0)
# Length, width and stride: even and odd padding, a stride of 1 and of the width, an input shorter than the filter.
SHAPES = [(20, 3, 1), (23, 9, 5), (24, 8, 3), (17, 4, 4), (2, 7, 2), (1, 5, 5)]


def normal(*shape):
    return RNG.normal(size=shape).astype(np.float32)


def assert_same(ours, flaxs, x, *weights):
    """Ours has the batch last, and Flax has it first."""

    def both(function):
        def run(*arguments):
            y, pull = jax.vjp(function, *arguments)
            return y, pull(jnp.cos(jnp.arange(y.size, dtype=y.dtype)).reshape(y.shape))

        return jax.tree.leaves(jax.jit(run)(x, *weights))

    def batch_first(x, *weights):
        return jnp.moveaxis(ours(jnp.moveaxis(x, 0, -1), *weights), -1, 0)

    for found, expected in zip(both(batch_first), both(flaxs), strict=True):
        np.testing.assert_allclose(found, expected, atol=2e-4, rtol=1e-4)


def flax_conv(x, kernel, **options):
    layer = nnx.Conv(
        x.shape[-1],
        kernel.shape[-1],
        kernel.shape[:-2],
        use_bias=False,
        kernel_init=lambda *_: kernel,
        rngs=nnx.Rngs(0),
        **options,
    )
    return layer(x)


@pytest.mark.parametrize(("length", "width", "stride"), SHAPES)
def test_convolution(length, width, stride):
    x, kernel = normal(4, length, 3), normal(width, 3, 5)
    assert_same(lambda x, k: kernels.conv(x, k, stride), lambda x, k: flax_conv(x, k, strides=stride), x, kernel)


@pytest.mark.parametrize("length", [1, 6])
def test_dense(length):
    assert_same(kernels.dense, jnp.matmul, normal(4, length, 3), normal(3, 5))


@pytest.mark.parametrize(("length", "width", "stride"), SHAPES)
def test_max_pool_with_ties(length, width, stride):
    x = normal(4, length, 3).round()  # SpO2 is flat for long, so ties are the usual case
    assert_same(lambda x: kernels.max_pool(x, width, stride), lambda x: nnx.max_pool(x, (width,), (stride,), "SAME"), x)


@pytest.mark.parametrize("length", [1, 2, 15, 16])
def test_mobilenets_depthwise_and_pointwise_convolutions(length):
    def ours(x, depthwise, pointwise):
        stack = nnx.Sequential(mobilenet.Depthwise(3, length, RNG), mobilenet.Pointwise(3, 5, RNG))
        for layer, kernel in zip(stack.layers, (depthwise, pointwise), strict=True):
            layer.kernel.set_value(kernel)
        return stack(x.swapaxes(0, 1).reshape(1, 3, -1)).reshape(5, -1, 4).swapaxes(0, 1)

    def flaxs(x, depthwise, pointwise):
        return flax_conv(flax_conv(x, depthwise, strides=2, feature_group_count=3), pointwise)

    assert_same(ours, flaxs, normal(4, length, 3), normal(3, 1, 3), normal(1, 3, 5))


@pytest.mark.parametrize("relu", [False, True])
def test_batch_norm(relu):
    def flaxs(x, scale, bias):
        y = nnx.BatchNorm(3, scale_init=lambda *_: scale, bias_init=lambda *_: bias, rngs=nnx.Rngs(0))(x)
        return nnx.relu(y) if relu else y

    def ours(x, scale, bias):
        return kernels.batch_norm(x, scale[:, None], bias[:, None], relu)[0]

    assert_same(ours, flaxs, 2 + normal(8, 11, 3), normal(3), normal(3))


@pytest.mark.parametrize("cpu", [True, False])
@pytest.mark.parametrize(
    ("length", "width", "pool"), [(500, 150, 50), (2500, 800, 50), (61, 9, 7), (40, 3, 8), (30, 9, 1), (12, 9, 4)]
)
def test_thompsons_wide_convolution_and_pool(length, width, pool, cpu, monkeypatch):
    monkeypatch.setattr(wide, "on_cpu", lambda: cpu)
    x = normal(3, length, 1)
    x[0] = 1  # a lead is off, and all positions tie

    def ours(_, kernel, bias):
        layer = thompson.WideConvAndPool(4, width, pool, RNG)
        layer.patchwise.kernel.set_value(kernel)
        layer.patchwise.bias.set_value(bias[:, None])
        return layer(jnp.asarray(x).transpose(1, 2, 0))

    def flaxs(_, kernel, bias):
        return nnx.max_pool(flax_conv(x, kernel[:, None], padding="VALID") + bias, (pool,), (pool,))

    assert_same(ours, flaxs, x, normal(width, 4) / width**0.5, normal(4))


def test_zleepnets_convolution_and_pool_are_two_dimensional():
    layer = zleepnet.ConvAndPool(2, 4, RNG)
    kernel = layer.along_rows.kernel.get_value().reshape(3, 3, 2, 4)
    assert_same(
        lambda x: jnp.moveaxis(layer(jnp.moveaxis(x, -1, 0)), 0, -1),
        lambda x: nnx.max_pool(flax_conv(x, kernel, padding="VALID"), (2, 2), (2, 2)),
        normal(3, 10, 10, 2),
    )


def test_a_gpu_keeps_to_our_convolution_and_to_full_precision(monkeypatch):
    for module in (layers, runtime):
        monkeypatch.setattr(module, "on_cpu", lambda: False)
    program = runtime.compile_for_training(layers.Conv(8, 8, 4, 3, RNG).__call__).lower(normal(25, 8, 2)).as_text()
    assert "convolution" not in program
    assert "HIGHEST" in program


def test_a_convolution_gives_the_same_on_both_sides_of_the_rule_that_chooses_its_kernel(monkeypatch):
    monkeypatch.setattr(layers, "on_cpu", lambda: True)
    conv, x = layers.Conv(8, 8, 4, 3, RNG), normal(25, 8, 17)
    uses_xlas = ["conv_general_dilated" in str(jax.make_jaxpr(conv)(batch)) for batch in (x, x[..., :16])]
    assert uses_xlas == [False, True]
    np.testing.assert_allclose(conv(x)[..., :16], conv(x[..., :16]), atol=1e-5)


@pytest.mark.parametrize(("norm", "stride", "dilation"), [(True, 3, 1), (True, 1, 1), (False, 1, 2), (False, 2, 1)])
def test_a_block_gives_the_same_with_its_batch_last_and_with_its_channels_last(norm, stride, dilation, monkeypatch):
    monkeypatch.setattr(layers, "on_cpu", lambda: True)

    def block(weights_per_tap):
        described = architecture.Block(4, 5, stride, norm, residual=stride == 1, dilation=dilation)
        return lambda x: layers.Block(4, described, weights_per_tap, np.random.default_rng(0))(x)

    narrow, broad, x = block(1), block(1000), normal(6, 23, 4)
    assert ["conv_general" in str(jax.make_jaxpr(one)(x.transpose(1, 2, 0))) for one in (narrow, broad)] == [
        False,
        True,
    ]
    assert_same(narrow, lambda x: broad(x.transpose(1, 2, 0)).transpose(2, 0, 1), x)


def test_a_compiled_program_serves_the_next_process_also_after_one_was_torn(tmp_path):
    script = """
import jax, numpy as np
from apnealab.models.nn import kernels, runtime
runtime.WORTH_CACHING_S = 0
jax.monitoring.register_event_listener(lambda event: event.endswith("cache_hits") and print("hit"))
x = np.linspace(0, 1, 120, dtype="f").reshape(10, 3, 4)
print(float(runtime.compile_for_training(lambda x: kernels.conv(x, x[:2], 2).sum())(x)).hex())
"""

    def compiled():
        return run("python", "-c", script, cwd=tmp_path, env=os.environ | {"XDG_CACHE_HOME": str(tmp_path)}).stdout

    first = compiled()
    assert compiled() == f"hit\n{first}"
    (entry,) = tmp_path.glob("apnealab/programs/*/*")
    entry.write_bytes(entry.read_bytes()[:-50])
    assert compiled() == first


def test_a_cache_keeps_its_newest_files_that_fit(tmp_path):
    for age in range(4):
        (tmp_path / str(age)).write_bytes(bytes(10))
        os.utime(tmp_path / str(age), (100 - age, 100 - age))
    trim(tmp_path, 25)
    assert sorted(file.name for file in tmp_path.iterdir()) == ["0", "1"]


def test_xla_knows_the_options_for_a_gpu():
    assert jax.jit(jnp.negative, compiler_options=runtime.REPEATABLE_ON_GPU)(1) == -1
    with pytest.raises(jax.errors.JaxRuntimeError, match="xla_gpu_unknown"):
        jax.jit(jnp.negative, compiler_options={"xla_gpu_unknown": True})(1)
