"""The type of this machine's processor, which decides the last digits of a training."""

import platform
from contextlib import suppress
from functools import cache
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
