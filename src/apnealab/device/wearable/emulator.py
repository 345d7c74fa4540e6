"""Booting a UF2 file on an emulated RP2040, from its boot ROM, with a recorded ECG on the ADC."""

from dataclasses import dataclass, field

import numpy as np
from rp2040py.device.bootrom import BOOTROM_B1
from rp2040py.device.load_flash import UF2_BLOCK_SIZE, decode_block
from rp2040py.execute_batch import execute_batch
from rp2040py.simulator import Simulator
from rp2040py.utils.logging import ConsoleLogger, LogLevel

from apnealab.core.progress import progress
from apnealab.device.wearable.protocol import CHUNK_BYTES, CHUNK_S, CHUNK_SAMPLES, LEAD_OFF, SAMPLE_RATE
from apnealab.device.wearable.toolchain import FLASH
from apnealab.errors import ApnealabError

FLASH_BYTES = 2 * 1024 * 1024
LEAD_OFF_PINS, WARNING_PIN = (10, 11), 15
CONVERSION_NS = 2000
PAINT = b"\xa5"  # on the RAM, to show how deep the stack has been


@dataclass
class Emulated:
    """What was seen of an emulated run.

    The emulator has no wait states for the flash, and its serial port takes no time.
    """

    serial: bytearray = field(default_factory=bytearray)
    sampled_at_s: list[float] = field(default_factory=list)
    cycles_by_chunk: list[int] = field(default_factory=list)  # since the start, without those asleep
    warning_by_chunk: list[bool] = field(default_factory=list)
    untouched_stack_bytes: int = 0


class Pico:
    """An emulated board, whose flash outlasts a power cut."""

    def __init__(self) -> None:
        self.flash = bytearray(b"\xff" * FLASH_BYTES)

    def load(self, uf2: bytes) -> None:
        """Write a UF2 file's blocks to the flash, and leave the rest of it as it is."""
        for start in range(0, len(uf2), UF2_BLOCK_SIZE):
            block = decode_block(uf2[start : start + UF2_BLOCK_SIZE])
            place = block.flash_address - FLASH
            self.flash[place : place + len(block.payload)] = block.payload

    def run(self, samples: np.ndarray) -> Emulated:
        """Switch the board on, and cut the power when these samples' last whole chunk has left."""
        simulator = Simulator()
        seen = Emulated()
        chunks = len(samples) // CHUNK_SAMPLES
        chip = simulator.rp2040
        chip.logger = ConsoleLogger(LogLevel.ERROR)
        chip.load_bootrom(BOOTROM_B1)
        chip.flash[:FLASH_BYTES] = self.flash
        chip.sram[:] = PAINT * len(chip.sram)
        chip.qspi[1].set_input_value(True)  # nobody holds the BOOTSEL button

        def convert(_channel: int) -> None:
            number = len(seen.sampled_at_s)
            sample = int(samples[number]) if number < len(samples) else LEAD_OFF
            seen.sampled_at_s.append(simulator.clock.nanos / 1e9)
            for pin in LEAD_OFF_PINS:
                chip.gpio[pin].set_input_value(sample == LEAD_OFF)
            chip.adc.channel_values[0] = sample % LEAD_OFF
            chip.adc.sample_alarm.schedule(CONVERSION_NS)

        def receive(byte: int) -> None:
            seen.serial.append(byte)
            if len(seen.serial) % CHUNK_BYTES == 0:
                seen.cycles_by_chunk.append(chip.core.cycles)
                seen.warning_by_chunk.append(chip.gpio[WARNING_PIN].output_value)
                simulator.stopped = len(seen.cycles_by_chunk) == chunks
                bar.update()

        chip.adc.on_adc_read, chip.uart[0].on_byte = convert, receive
        simulator.stopped = chunks == 0
        with progress("emulated RP2040", chunks, "chunk") as bar:
            while not simulator.stopped:
                execute_batch(simulator, 1)
                asleep_for_good = chip.core.waiting and not simulator.clock.has_scheduled_alarm
                chunk_overdue = simulator.clock.nanos / 1e9 > (len(seen.cycles_by_chunk) + 2) * CHUNK_S
                if asleep_for_good or chunk_overdue:
                    break
        self.flash[:] = chip.flash[:FLASH_BYTES]
        if len(seen.cycles_by_chunk) < chunks:
            at_s = len(seen.sampled_at_s) / SAMPLE_RATE
            raise ApnealabError(f"the emulated device fell silent after {at_s:.0f} s, at address {chip.core.pc:#x}")
        seen.untouched_stack_bytes = len(chip.sram) - len(bytes(chip.sram).lstrip(PAINT))
        return seen
