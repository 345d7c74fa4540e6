"""Convolution, dense layers, max pooling and batch norm, on activations shaped [length, channel, batch].

XLA's own convolution is slow for the few channels that these networks have. With the batch last, the samples
under a filter are one contiguous block, so a convolution is a batched matrix product and a pool is a few
comparisons of slices. The gradients are written out, since autodiff would turn each slice into a pad and an add.
They pad as TensorFlow's "SAME" does: a length of n becomes ceil(n / stride).
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from apnealab.models.nn.architecture import NORM_EPSILON


def _geometry(length: int, width: int, stride: int) -> tuple[int, int, int]:
    """Return the output's length, the padding on the left, and how many blocks of one stride a filter reaches over."""
    count = -(-length // stride)
    return count, max((count - 1) * stride + width - length, 0) // 2, -(-width // stride)


def _pad(x: Array, before: int, after: int, fill: float = 0) -> Array:
    """Pad along the length. A negative amount crops."""
    return lax.pad(x, jnp.array(fill, x.dtype), [(before, after, 0)] + [(0, 0, 0)] * (x.ndim - 1))


def _blocks(x: Array, width: int, stride: int, fill: float) -> Array:
    """Return the padded input as [block, stride, channel, batch], so that output i reads from block i onwards."""
    count, left, reach = _geometry(len(x), width, stride)
    blocks = count + reach - 1
    return _pad(x, left, blocks * stride - len(x) - left, fill).reshape(blocks, stride, *x.shape[1:])


def _unblock(blocks: Array, length: int, width: int, stride: int) -> Array:
    flat = blocks.reshape(-1, *blocks.shape[2:])
    left = _geometry(length, width, stride)[1]
    return _pad(flat, -left, length + left - len(flat))


def _shifted(x: Array, reach: int) -> list[Array]:
    """Return, for each block of the input, the outputs that reach it from 0, 1, ... blocks earlier."""
    padded = _pad(x, reach - 1, reach - 1)
    return [padded[reach - 1 - step : len(padded) - step] for step in range(reach)]


def _taps(x: Array, width: int, stride: int, fill: float) -> list[Array]:
    """Return, for each place in the filter, the input that it meets at every output."""
    count, blocks = _geometry(len(x), width, stride)[0], _blocks(x, width, stride, fill)
    return [blocks[tap // stride : tap // stride + count, tap % stride] for tap in range(width)]


def _apply(matrix: Array, x: Array) -> Array:
    # Broadcasting keeps the length as a batch axis; a plain product would transpose the activations.
    return jnp.einsum("loi,lib->lob", jnp.broadcast_to(matrix, (len(x), *matrix.shape)), x)


def conv(x: Array, kernel: Array, stride: int) -> Array:
    """Convolve along the length. `kernel` is [width, in, out], as in Flax."""
    return _conv(x, kernel, stride, len(x))


def _conv_forward(x: Array, kernel: Array, stride: int, length: int) -> tuple[Array, tuple[Array, Array]]:
    width, channels, filters = kernel.shape
    count, _, reach = _geometry(length, width, stride)
    blocks = _blocks(x, width, stride, 0).reshape(-1, stride * channels, x.shape[2])
    taps = [blocks[step : step + count, : (width - step * stride) * channels] for step in range(reach)]
    patches = jnp.concatenate(taps, axis=1)
    return _apply(kernel.reshape(-1, filters).T, patches), (patches, kernel)


@partial(jax.custom_vjp, nondiff_argnums=(2, 3))
def _conv(x: Array, kernel: Array, stride: int, length: int) -> Array:
    return _conv_forward(x, kernel, stride, length)[0]


def _conv_backward(stride: int, length: int, saved: tuple[Array, Array], dy: Array) -> tuple[Array, Array]:
    patches, kernel = saved
    width, channels, filters = kernel.shape
    reach = _geometry(length, width, stride)[2]
    dkernel = jnp.einsum("lib,lob->lio", patches, dy).sum(0).reshape(kernel.shape)
    by_step = _pad(kernel, 0, reach * stride - width).reshape(reach, stride * channels, filters)
    dblocks = _apply(by_step.transpose(1, 0, 2).reshape(-1, reach * filters), jnp.concatenate(_shifted(dy, reach), 1))
    return _unblock(dblocks.reshape(-1, stride, channels, dy.shape[2]), length, width, stride), dkernel


_conv.defvjp(_conv_forward, _conv_backward)


def dense(x: Array, kernel: Array) -> Array:
    """Multiply the channels at each position by `kernel`, which is [in, out]."""
    return _product(x[0], kernel)[None] if len(x) == 1 else jnp.einsum("io,lib->lob", kernel, x)


@jax.custom_vjp
def _product(x: Array, kernel: Array) -> Array:
    return kernel.T @ x


def _product_backward(saved: tuple[Array, Array], dy: Array) -> tuple[Array, Array]:
    """Return the gradients in the layouts that are there. Autodiff would transpose the operands and the results."""
    x, kernel = saved
    return kernel @ dy, jnp.einsum("ib,ob->io", x, dy)


_product.defvjp(lambda x, kernel: (_product(x, kernel), (x, kernel)), _product_backward)


def max_pool(x: Array, width: int, stride: int) -> Array:
    return _max_pool(x, width, stride, len(x))


def _pool_forward(x: Array, width: int, stride: int, length: int) -> tuple[Array, Array]:
    best, *rivals = _taps(x, width, stride, -jnp.inf)
    winner = jnp.zeros(best.shape, jnp.int8)
    for tap, rival in enumerate(rivals, 1):
        best, winner = jnp.maximum(rival, best), jnp.where(rival > best, jnp.int8(tap), winner)
    return best, winner


@partial(jax.custom_vjp, nondiff_argnums=(1, 2, 3))
def _max_pool(x: Array, width: int, stride: int, length: int) -> Array:
    return _pool_forward(x, width, stride, length)[0]


def _pool_backward(width: int, stride: int, length: int, winner: Array, dy: Array) -> tuple[Array]:
    reach = _geometry(length, width, stride)[2]
    offset = jnp.arange(stride, dtype=jnp.int8)[:, None, None]
    pairs = zip(_shifted(winner[:, None], reach), _shifted(dy[:, None], reach), strict=True)
    parts = [jnp.where(won == step * stride + offset, grad, 0) for step, (won, grad) in enumerate(pairs)]
    return (_unblock(sum(parts[1:], parts[0]), length, width, stride),)


_max_pool.defvjp(_pool_forward, _pool_backward)


def _channel_mean(x: Array) -> Array:
    if x.shape[2] == 1:  # XLA sums short rows far more slowly than it multiplies
        return (jnp.ones((1, len(x))) @ x[..., 0]).T / len(x)
    # Length first: that sum is over whole rows, which vectorises.
    return x.sum(0).sum(1, keepdims=True) / (x.shape[0] * x.shape[2])


def normalise(x: Array, mean: Array, variance: Array, scale: Array, bias: Array, relu: bool) -> Array:
    """Normalise with given statistics, and then apply a ReLU if asked. The statistics and weights are [channel, 1]."""
    gain = scale * lax.rsqrt(variance + NORM_EPSILON)
    y = x * gain + (bias - mean * gain)
    return jnp.maximum(y, 0) if relu else y


def _norm_forward(x: Array, scale: Array, bias: Array, relu: bool) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
    mean = _channel_mean(x)
    variance = jnp.maximum(_channel_mean(x * x) - mean * mean, 0)
    return (normalise(x, mean, variance, scale, bias, relu), mean, variance), (x, mean, variance, scale, bias)


@partial(jax.custom_vjp, nondiff_argnums=(3,))
def batch_norm(x: Array, scale: Array, bias: Array, relu: bool) -> tuple[Array, ...]:
    """Normalise with the batch's own statistics, and then apply a ReLU if asked.

    It returns the output, and then the batch's mean and variance, through which no gradient flows.
    """
    return _norm_forward(x, scale, bias, relu)[0]


def _norm_backward(relu: bool, saved: tuple[Array, ...], grads: tuple[Array, ...]) -> tuple[Array, ...]:
    x, mean, variance, scale, bias = saved
    dy = jnp.where(normalise(x, mean, variance, scale, bias, relu=False) > 0, grads[0], 0) if relu else grads[0]
    inverse_std = lax.rsqrt(variance + NORM_EPSILON)
    mean_dy = _channel_mean(dy)
    mean_dy_xhat = (_channel_mean(dy * x) - mean * mean_dy) * inverse_std
    gain = scale * inverse_std
    slope = -gain * inverse_std * mean_dy_xhat
    count = x.shape[0] * x.shape[2]
    return gain * dy + slope * x - (gain * mean_dy + slope * mean), count * mean_dy_xhat, count * mean_dy


batch_norm.defvjp(_norm_forward, _norm_backward)
