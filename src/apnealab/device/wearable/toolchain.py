"""Building the firmware, up to the UF2 file that a Pico takes over USB.

The compiler is Zig, which comes from PyPI and builds for both the Pico and this computer.
"""

import hashlib
import platform
import struct
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

from elftools.elf.elffile import ELFFile
from elftools.elf.sections import SymbolTableSection
from platformdirs import user_cache_path

from apnealab.core.files import atomic
from apnealab.core.log import log
from apnealab.device.wearable.keys import DeviceKeys
from apnealab.device.wearable.model_source import model_sources
from apnealab.device.wearable.quantise import Int8Model
from apnealab.errors import ApnealabError

FIRMWARE = Path(__file__).with_name("firmware")
STRICT = ["-std=c11", "-Wall", "-Wextra", "-Wpedantic", "-Wconversion", "-Wshadow", "-Wvla", "-Werror"]

FLASH, RAM = 0x10000000, 0x20000000
PAGE = 256
BOOT_BYTES = 252  # and then their CRC
BLOCK = struct.Struct("<8I476sI")
MAGIC_START, MAGIC_END = (0x0A324655, 0x9E5D5157), 0x0AB16F30
HAS_FAMILY, RP2040_FAMILY = 0x2000, 0xE48BFF56


class Board(NamedTuple):
    """A board's folder of the firmware, and its arguments for the compiler."""

    folder: str
    target: list[str]
    options: list[str]


HOST = Board("host", ["-mcpu=baseline"], ["-O3"])
PICO = Board(
    "pico",
    ["-target", "thumb-freestanding-eabi", "-mcpu=cortex_m0plus"],
    ["-O2", "-ffreestanding", "-fomit-frame-pointer", f"-T{FIRMWARE / 'pico' / 'memory.ld'}"],
)


def compiled(model: Int8Model, board: Board) -> Path:
    """Return the program, from the user's cache folder if it has been built before. It holds no keys."""
    own_files = [path.read_bytes() for path in sorted(FIRMWARE.rglob("*")) if path.is_file()]
    recipe = repr([own_files, model_sources(model), board, STRICT, version("ziglang"), platform.machine()])
    program = user_cache_path("apnealab") / "firmware" / hashlib.sha256(recipe.encode()).hexdigest()[:24]
    if not program.exists():
        log.info(f"Compiling the firmware for the {board.folder}")
        with tempfile.TemporaryDirectory() as scratch, atomic(program) as temporary:
            inputs = compiler_inputs(model, board, Path(scratch))
            _zig("cc", *board.target, *board.options, *STRICT, *inputs, "-o", temporary, cwd=Path(scratch))
    return program


def compiler_inputs(model: Int8Model, board: Board, scratch: Path) -> Sequence[str | Path]:
    """Return the firmware's inputs for any C compiler. What has to be made first is written to `scratch`."""
    for name, text in model_sources(model).items():
        (scratch / name).write_text(text)
    mode = ["-O", "ReleaseFast", "-fstrip"]
    if board is HOST:
        mode.append("-fPIC")
    _zig("build-obj", FIRMWARE / "crypto.zig", *board.target, *mode, "-femit-bin=crypto.o", cwd=scratch)
    sources = sorted([*FIRMWARE.glob("*.c"), *(FIRMWARE / board.folder).glob("*.[cS]")])
    return [f"-I{FIRMWARE}", f"-I{scratch}", *sources, scratch / "model.c", scratch / "crypto.o"]


def _zig(*arguments: str | Path, cwd: Path) -> None:
    command = [sys.executable, "-m", "ziglang", *map(str, arguments)]
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, errors="replace", check=False)
    if done.returncode:
        raise ApnealabError(f"the firmware did not compile:\n{done.stderr}")


def make_uf2(program: Path, keys: DeviceKeys) -> bytes:
    """Return the UF2 file of a program, with a device's keys and the boot loader's CRC written into it."""
    image = _flash_image(program)
    secret = keys.as_bytes()
    keys_at = address_of(program, "device_keys") - FLASH
    image[keys_at : keys_at + len(secret)] = secret
    image[BOOT_BYTES:PAGE] = _boot_crc(image[:BOOT_BYTES]).to_bytes(4, "little")
    pages = [bytes(image[start : start + PAGE]) for start in range(0, len(image), PAGE)]
    return b"".join(
        BLOCK.pack(
            *MAGIC_START, HAS_FAMILY, FLASH + number * PAGE, PAGE, number, len(pages), RP2040_FAMILY, page, MAGIC_END
        )
        for number, page in enumerate(pages)
    )


def ram_bytes(program: Path) -> int:
    """Return the RAM that a program needs, with all that is reserved for the stack."""
    return address_of(program, "bss_end") - RAM


def address_of(program: Path, symbol: str) -> int:
    """Return the address of one of a program's symbols."""
    with program.open("rb") as stream:
        table = ELFFile(stream).get_section_by_name(".symtab")
        assert isinstance(table, SymbolTableSection)
        return next(int(one["st_value"]) for one in table.iter_symbols() if one.name == symbol)


def _flash_image(program: Path) -> bytearray:
    image = bytearray()
    with program.open("rb") as stream:
        segments = [one for one in ELFFile(stream).iter_segments("PT_LOAD") if one["p_filesz"]]
        for segment in sorted(segments, key=lambda one: one["p_paddr"]):
            image = image.ljust(segment["p_paddr"] - FLASH, b"\xff") + segment.data()
    return image


def _boot_crc(content: bytearray) -> int:
    """Return the CRC-32/MPEG-2 that the boot ROM checks. zlib's runs the other way round."""
    crc = 0xFFFFFFFF
    for byte in content:
        crc ^= byte << 24
        for _ in range(8):
            crc = (crc << 1 ^ (0x04C11DB7 if crc >> 31 else 0)) & 0xFFFFFFFF
    return crc
