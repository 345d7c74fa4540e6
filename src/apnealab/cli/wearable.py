"""The commands of `apnealab wearable`."""

import hashlib
import sys
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from apnealab.cli.shared import AsJson, Gain, HourJump, Rate, require_extra
from apnealab.device.wearable.protocol import USUAL_GAIN
from apnealab.errors import ApnealabError

ModelName = Annotated[str, Option(help="A shipped model's name, or the file of a `sequence` model of rr.")]
SpoolFolder = Annotated[Path, Option(help="The gateway's folder, which holds only ciphertext.")]
MODEL = "apnealab-rr"
SPOOL = Path("spool")


def build(
    keys: Annotated[Path, Argument(help="The device.json that `apnealab clinic enrol` wrote.")],
    out: Annotated[Path, Option(help="The file for the Pico. It holds the keys.")] = Path("firmware.uf2"),
    model: ModelName = MODEL,
) -> None:
    """Build the firmware for one Raspberry Pi Pico."""
    require_extra("wearable")
    from apnealab.core.files import write_private
    from apnealab.device.wearable.keys import DeviceKeys
    from apnealab.device.wearable.quantise import quantise
    from apnealab.device.wearable.toolchain import PICO, compiled, make_uf2, ram_bytes
    from apnealab.scoring.models import load_model

    if out.suffix.lower() != ".uf2":
        raise ApnealabError(f"{out}: a Pico takes only a file that ends in .uf2")
    device_keys = DeviceKeys.read(keys)
    int8 = quantise(load_model(model))
    program = compiled(int8, PICO)
    write_private(out, make_uf2(program, device_keys))
    print(f"Wrote {out} for the device {device_keys.device}. It needs {ram_bytes(program):,} bytes of RAM.")
    print(f"Its weights have the SHA-256 {hashlib.sha256(int8.as_bytes()).hexdigest()}.")


def simulate(
    files: Annotated[list[Path], Argument(metavar="FILE...", readable=False, help="Any ECG that `score` reads.")],
    as_json: AsJson = False,
    model: ModelName = MODEL,
    channel: Annotated[str | None, Option(help="The ECG's label, or its position from 1.")] = None,
    rate: Rate = None,
    hour_jump: HourJump = None,
    emulate: Annotated[
        bool, Option("--emulate", help="Run the Pico's own binary on an emulated RP2040, which is slow.")
    ] = False,
    keys: Annotated[Path | None, Option(help="A device.json, for --capture.")] = None,
    capture: Annotated[Path | None, Option(help="Write what the serial port sends, for `sync`.")] = None,
    night: Annotated[int, Option(min=1, max=30_000, help="The night's number in that capture.")] = 1,
    gain: Gain = USUAL_GAIN,
) -> None:
    """Play recorded ECG through the firmware, and show its calls as `score` does."""
    require_extra("wearable")
    from apnealab.device.wearable.keys import DeviceKeys
    from apnealab.device.wearable.quantise import quantise
    from apnealab.device.wearable.simulated_device import SimulatedDevice, simulate_night
    from apnealab.device.wearable.toolchain import HOST, PICO, compiled
    from apnealab.formats.channels import Request
    from apnealab.scoring.batch import score_files
    from apnealab.scoring.models import load_model

    if capture and (keys is None or len(files) > 1):
        raise ApnealabError("--capture needs --keys, and one file")
    if capture and capture.exists():
        raise ApnealabError(f"{capture}: exists, so --capture will not overwrite it")
    device_keys = DeviceKeys.read(keys) if keys else DeviceKeys.new()
    loaded = load_model(model)
    program = compiled(quantise(loaded), PICO if emulate else HOST)
    device = SimulatedDevice(program, emulate, device_keys, night, capture, gain)
    print(f"Simulated: the firmware runs on {'an emulated RP2040' if emulate else 'this computer'}.", file=sys.stderr)
    request = Request(channel=channel, rate=rate, hour_jump=hour_jump)
    play = partial(simulate_night, model=loaded, device=device, request=request)
    if not score_files(files, play, as_json, [], Path(), None):
        sys.exit(1)


def sync(
    source: Annotated[
        Path | None, Argument(help="A serial port, or a capture of one. Without it, only what waits is uploaded.")
    ] = None,
    account: Annotated[Path, Option(help="The file that `apnealab clinic enrol` wrote.")] = Path("gateway.json"),
    spool: SpoolFolder = SPOOL,
) -> None:
    """Keep the device's sealed chunks on disk, and upload them if the patient consents."""
    require_extra("wearable")
    from apnealab.device.wearable import gateway
    from apnealab.device.wearable.keys import GatewayAccount

    if not gateway.sync(source, GatewayAccount.read(account), spool):
        sys.exit(1)


def episodes(
    key: Annotated[Path, Argument(help="The patient.json that `apnealab clinic enrol` wrote.")],
    spool: SpoolFolder = SPOOL,
    night: Annotated[int | None, Option(help="By default the latest.")] = None,
) -> None:
    """Show the patient a night's episodes."""
    require_extra("wearable")
    from apnealab.device.wearable.keys import PatientKey
    from apnealab.device.wearable.morning import describe_night

    print(describe_night(spool, PatientKey.read(key), night))


def demo(folder: Annotated[Path, Argument(metavar="DIR", help="A new or empty folder.")]) -> None:
    """Run the whole chain on simulated ECG: build, wear, sync, fetch, export, and train on the export."""
    require_extra("wearable", "clinic")
    from apnealab.cli.clinic_demo import run_demo

    run_demo(folder)
