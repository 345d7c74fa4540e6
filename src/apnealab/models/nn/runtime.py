"""How JAX is set up to compile and run small networks."""

import gc
import os
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import jax
from jax.experimental.compilation_cache import compilation_cache

from apnealab.core.cache import MOST_BYTES, cache_folder, trim
from apnealab.core.processor import processor_fingerprint, use_one_core

WORTH_CACHING_S = 0.1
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


def set_up_process() -> None:
    """Make this process train a search's candidates on one core, and compile quickly.

    Call it before JAX computes anything. The user's own XLA flags come last, and so prevail.
    """
    use_one_core()
    given = os.environ.get("XLA_FLAGS", "")
    if SEARCH_XLA_FLAGS not in given:
        os.environ["XLA_FLAGS"] = f"{SEARCH_XLA_FLAGS} {given}"
    gc.freeze()  # tracing sets off full collections, which need not walk the imported libraries


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def compile_for_training(function: Callable[..., Any], donate: tuple[int, ...] = ()) -> Callable[..., Any]:
    """Return `jax.jit` of a function, with the options that make a CPU compile it quickly, or a GPU repeat."""
    _cache_programs()
    if on_cpu():
        return jax.jit(function, donate_argnums=donate, compiler_options=QUICK_TO_COMPILE)
    # A GPU would multiply with three digits, and its predictions would differ from those of scoring in NumPy.
    precise = jax.default_matmul_precision("float32")(function)
    return jax.jit(precise, donate_argnums=donate, compiler_options=REPEATABLE_ON_GPU)


@cache
def _cache_programs() -> None:
    """Keep compiled programs for later processes, unless the user has JAX do so already.

    An entry that a kill has torn fails its checksum and is compiled anew. JAX's own limit on the size would stop all
    writes after such a kill.
    """
    if jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        return
    trim(cache_folder("programs"), MOST_BYTES["programs"])
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    jax.config.update("jax_persistent_cache_min_compile_time_secs", WORTH_CACHING_S)
    compilation_cache.set_cache_dir(str(cache_folder("programs") / processor_fingerprint()))
    compilation_cache.reset_cache()
