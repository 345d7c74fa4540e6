"""The real binary, on an emulated RP2040."""

import numpy as np
import pytest

from apnealab.device.wearable.emulator import Pico
from apnealab.device.wearable.keys import DeviceKeys
from apnealab.device.wearable.protocol import LEAD_OFF, Header
from apnealab.device.wearable.simulated_device import play_on_host
from apnealab.device.wearable.toolchain import PICO, compiled, make_uf2
from apnealab.errors import ApnealabError

from support import run
from wearables import INT8, SAMPLES

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("firmware")]
TALLY = slice(-4096 + 256, None)


def test_the_uf2_boots_and_sends_the_host_build_s_bytes(host, keys, tmp_path):
    keys.write(tmp_path / "device.json")
    run("apnealab", "wearable", "build", "device.json", cwd=tmp_path)
    assert (tmp_path / "firmware.uf2").stat().st_mode & 0o077 == 0
    stretches = (SAMPLES[start : start + 18_000] for start in range(0, len(SAMPLES), 6000))
    samples = next(one for one in stretches if play_on_host(host, keys, one).warnings_s.tolist() == [170]).copy()
    samples[17_200:17_500] = LEAD_OFF
    pico, on_host = Pico(), play_on_host(host, keys, samples)
    pico.load((tmp_path / "firmware.uf2").read_bytes())
    seen = pico.run(samples)
    assert seen.serial == on_host.serial
    assert seen.warning_by_chunk == [False] * 16 + [True] * 2
    np.testing.assert_allclose(np.diff(seen.sampled_at_s), 0.01, atol=5e-6)  # also while the network runs
    assert seen.untouched_stack_bytes > 1024


def test_no_night_s_number_returns_after_a_power_cut(keys):
    program, pico = compiled(INT8, PICO), Pico()
    pico.flash[-4096:] = bytes(4096)  # what another firmware left there

    def next_night(device_keys):
        pico.load(make_uf2(program, device_keys))
        return Header.of(bytes(pico.run(SAMPLES[:1000]).serial)).night

    assert [next_night(keys), next_night(keys)] == [1, 2]
    pico.flash[TALLY.start] = 0b11110100  # a cut left one bit unwritten, and the next start took the one after it
    assert next_night(keys) == 5
    pico.flash[TALLY] = bytes(4096 - 256)
    with pytest.raises(ApnealabError, match="fell silent after 0 s"):
        next_night(keys)
    assert next_night(DeviceKeys.new()) == 1
