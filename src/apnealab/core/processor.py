"""This machine's processor and GPU, and the threads on them, which decide the last digits of a training."""

import ctypes
import hashlib
import os
import platform
import subprocess
import sys
from contextlib import suppress
from functools import cache
from importlib.metadata import entry_points
from importlib.util import find_spec
from pathlib import Path

MAKERS = {"GenuineIntel": "Intel", "AuthenticAMD": "AMD"}
VECTORS = {"avx512f": "AVX-512", "avx2": "AVX2", "sve": "SVE"}  # the widest first
ONE_THREAD = {"PJRT_NPROC": "1", "JAX_CPU_ENABLE_ASYNC_DISPATCH": "false"}  # handing a step over only costs
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD, M_ARENA_MAX = -1, -3, -8  # the options of glibc's mallopt
KEPT_BYTES = 1 << 30


def use_one_core() -> None:
    """Keep JAX to one thread, in a process that does nothing but one job. Call it before JAX computes anything.

    One thread per process is the fastest use of several cores, and makes sums independent of how many there are.
    """
    os.environ |= ONE_THREAD
    if jax := sys.modules.get("jax"):  # it has read the environment already
        jax.config.update("jax_cpu_enable_async_dispatch", False)
    if platform.libc_ver()[0] == "glibc":
        # Otherwise each step's buffers go back to the kernel, and come again as page faults.
        libc = ctypes.CDLL(None)
        for option, value in ((M_TRIM_THRESHOLD, KEPT_BYTES), (M_MMAP_THRESHOLD, KEPT_BYTES), (M_ARENA_MAX, 1)):
            libc.mallopt(option, value)


def _features() -> list[str]:
    """Return the words for the processor's maker and instructions. Outside Linux there are none."""
    with suppress(OSError):
        return sorted({word for word in Path("/proc/cpuinfo").read_text().split() if word[0].isalpha()})
    return []


def processor_fingerprint() -> str:
    """Return a name for all that a compiled program depends on here: the processor, and the threads that share it."""
    threads = os.environ.get("PJRT_NPROC") or f"all {os.cpu_count()}"
    return hashlib.sha256(f"{platform.machine()} {_features()} {threads}".encode()).hexdigest()[:16]


@cache
def processor_type() -> str:
    """Return words such as "AMD x86_64 with AVX2". Outside Linux, only the architecture is known."""
    words = _features()
    makers = [name for word, name in MAKERS.items() if word in words]
    vectors = [f"with {name}" for word, name in VECTORS.items() if word in words]
    return " ".join([*makers, platform.machine(), *vectors[:1]])


@cache
def jax_device() -> str:
    """Return "cpu" or the type of GPU that JAX chooses, or nothing if JAX cannot start.

    Another process asks it, so that this one holds no GPU's memory.
    """
    if not (find_spec("jax_plugins") or find_spec("libtpu") or entry_points(group="jax_plugins")):
        return "cpu"
    asking = [sys.executable, "-P", "-c", "import jax; print(jax.devices()[0].device_kind)"]
    sharing = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
    return subprocess.run(asking, capture_output=True, text=True, env=os.environ | sharing).stdout.strip()


def jax_backend() -> str:
    """Return the backend that the user names, or else JAX's device. A cluster's login node need not have the first."""
    return os.environ.get("JAX_PLATFORMS") or jax_device()


def training_hardware() -> str:
    """Return the type of processor, and that of the GPU if networks train on one."""
    return processor_type() if jax_device() == "cpu" else f"{processor_type()} and {jax_device()}"
