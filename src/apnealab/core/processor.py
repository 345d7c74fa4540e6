"""The types of this machine's processor and GPU, which decide the last digits of a training."""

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


@cache
def processor_type() -> str:
    """Return words such as "AMD x86_64 with AVX2". Outside Linux, only the architecture is known."""
    words: set[str] = set()
    with suppress(OSError):
        words = set(Path("/proc/cpuinfo").read_text().split())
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
