"""How JAX is set up to compile and run small networks."""

import ctypes
import gc
import os
import platform
from collections.abc import Callable
from typing import Any

import jax

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD, M_ARENA_MAX = -1, -3, -8  # the options of glibc's mallopt
KEPT_BYTES = 1 << 30
# XLA's older CPU code generator and fewer LLVM passes: each about halves the compilation, and slows no step.
QUICK_TO_COMPILE = {"xla_cpu_use_fusion_emitters": False, "xla_llvm_disable_expensive_passes": True}
# A search's candidate takes too few steps to earn back the time that LLVM spends on unrolling its loops. JAX cannot
# pass these options with a single program, so they hold for the process. A GPU ignores them.
SEARCH_XLA_FLAGS = (
    "--xla_backend_extra_options=xla_cpu_disable_loop_unrolling,xla_cpu_disable_slp_vectorizer "
    "--xla_disable_hlo_passes=tree_reduction_rewriter "  # it makes two kernels of each sum
    "--xla_cpu_parallel_codegen_split_count=1"
)
# Otherwise XLA times several kernels for each product and takes the fastest of the moment, and adds in any order.
REPEATABLE_ON_GPU = {"xla_gpu_deterministic_ops": True, "xla_gpu_autotune_level": 0}

os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # or each parallel job takes 75% of a GPU's memory


def use_one_core() -> None:
    """Keep JAX to one thread, in a process that does nothing but train. Call it before JAX computes anything.

    One thread per process is the fastest use of several cores, and makes sums independent of how many there are.
    """
    os.environ["PJRT_NPROC"] = "1"
    jax.config.update("jax_cpu_enable_async_dispatch", False)  # handing a step to another thread only costs
    if platform.libc_ver()[0] == "glibc":
        # Otherwise each step's buffers go back to the kernel, and come again as page faults.
        libc = ctypes.CDLL(None)
        for option, value in ((M_TRIM_THRESHOLD, KEPT_BYTES), (M_MMAP_THRESHOLD, KEPT_BYTES), (M_ARENA_MAX, 1)):
            libc.mallopt(option, value)


def set_up_process() -> None:
    """Make this process train a search's candidates on one core, and compile quickly.

    Call it before JAX computes anything. The user's own XLA flags come last, and so prevail.
    """
    use_one_core()
    given = os.environ.get("XLA_FLAGS", "")
    if SEARCH_XLA_FLAGS not in given:
        os.environ["XLA_FLAGS"] = f"{SEARCH_XLA_FLAGS} {given}"
    gc.freeze()  # tracing sets off full collections, which need not walk the imported libraries


def compile_for_training(function: Callable[..., Any], donate: tuple[int, ...] = ()) -> Callable[..., Any]:
    """Return `jax.jit` of a function, with the options that make a CPU compile it quickly, or a GPU repeat."""
    options = QUICK_TO_COMPILE if jax.default_backend() == "cpu" else REPEATABLE_ON_GPU
    return jax.jit(function, donate_argnums=donate, compiler_options=options)
