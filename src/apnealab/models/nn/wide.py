"""A convolution with filters of hundreds of samples and the wide max pool after it, as one operation.

Forward, the filters are cut into pieces as long as the pool, and applied in the frequency domain. The transforms are
so short that they are matrix products. Backward, only the position that won its pool has a gradient.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from apnealab.models.nn.runtime import on_cpu

WINNERS_AT_ONCE = 8  # whose patches one pass over the gradient adds


@partial(jax.custom_vjp, nondiff_argnums=(2,))
def conv_and_pool(windows: Array, kernel: Array, pool: int) -> Array:
    """Convolve [window, sample] with [width, filter] without padding, and pool to [window, block, filter].

    It is a network's first layer, so no gradient flows to the windows.
    """
    return _forward(windows, kernel, pool)[0]


def _angles(pool: int, times: np.ndarray) -> np.ndarray:
    """Return the angles of a real Fourier transform that is two pools long, as [frequency, time]."""
    return (np.pi * np.outer(np.arange(pool + 1), times) / pool).astype(np.float32)


def _transform(pool: int, times: np.ndarray) -> np.ndarray:
    """Return that transform's matrix, as [frequency, real or imaginary, time]."""
    angles = _angles(pool, times)
    return np.stack([np.cos(angles), -np.sin(angles)], axis=1)


def _in_pieces(values: Array, count: int, pool: int) -> Array:
    """Return the last axis as `count` pieces, cropped or filled with zeros."""
    values = values[..., : count * pool]
    filled = jnp.pad(values, [(0, 0), (0, count * pool - values.shape[-1])])
    return filled.reshape(len(values), count, pool)


def _forward(windows: Array, kernel: Array, pool: int) -> tuple[Array, tuple[Array, Array, Array]]:
    width, filters = kernel.shape
    blocks, pieces = (windows.shape[1] - width + 1) // pool, -(-width // pool)
    # Time counts from a block's middle. Positions equally far from it then share their cosines and sines.
    middle = (pool - 1) / 2
    early = np.arange((pool + 1) // 2)[:, None]
    shares = np.r_[1, np.full(pool - 1, 2), 1].astype(np.float32) / (2 * pool)
    cosines, sines = (shares * wave(_angles(pool, middle - early)).T for wave in (np.cos, np.sin))

    samples = _in_pieces(windows, blocks + pieces, pool)
    segments = jnp.concatenate([samples[:, :-1], samples[:, 1:]], axis=2)
    spectra = jnp.einsum("fct,wst->wcfs", _transform(pool, np.arange(2 * pool) - middle), segments)
    responses = jnp.einsum("fct,okt->fcko", _transform(pool, np.arange(pool)), _in_pieces(kernel.T, pieces, pool))
    responses = responses.reshape(pool + 1, 2 * pieces, filters)

    under_filter = np.arange(blocks)[:, None] + np.arange(pieces)
    # A position rides in its value's lowest bits, which hold rounding error, so that one maximum finds both.
    position_bits = (1 << (pool - 1).bit_length()) - 1

    def with_position(values: Array, positions: np.ndarray) -> Array:
        return (values.view(jnp.int32) & ~position_bits | positions).view(jnp.float32)

    def one_window(spectrum: Array) -> Array:
        real, imaginary = spectrum[..., under_filter]
        even = cosines @ (jnp.concatenate([real, imaginary], axis=-1) @ responses).reshape(pool + 1, -1)
        odd = sines @ (jnp.concatenate([imaginary, -real], axis=-1) @ responses).reshape(pool + 1, -1)
        better = jnp.maximum(with_position(even + odd, early), with_position(even - odd, pool - 1 - early))
        return better.max(axis=0).reshape(blocks, filters)

    # One at a time stays in a CPU's cache.
    pooled = lax.map(one_window, spectra) if on_cpu() else jax.vmap(one_window)(spectra)
    return pooled, (windows, kernel, pooled.view(jnp.int32) & position_bits)


def _backward(pool: int, saved: tuple[Array, Array, Array], dy: Array) -> tuple[None, Array]:
    windows, kernel, winners = saved
    (count, blocks, filters), samples = winners.shape, windows.ravel()
    block_starts = windows.shape[1] * np.arange(count)[:, None] + pool * np.arange(blocks)
    starts = winners.astype(np.uint32) + block_starts[:, :, None].astype(np.uint32)
    patches_at = jax.vmap(lambda start: lax.dynamic_slice(samples, [start], [len(kernel)]))

    def add(total: Array, some: tuple[Array, Array]) -> tuple[Array, None]:
        for start, gradient in zip(*some, strict=True):
            total += gradient[:, None] * patches_at(start)
        return total, None

    shape = (-1, np.gcd(count * blocks, WINNERS_AT_ONCE), filters)
    dkernel, _ = lax.scan(add, jnp.zeros(kernel.T.shape), (starts.reshape(shape), dy.reshape(shape)))
    return None, dkernel.T


conv_and_pool.defvjp(_forward, _backward)
