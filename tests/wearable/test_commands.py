"""The commands of docs/wearable.md, in its order."""

import os

import edfio
import pytest

from apnealab.device.clinic.local import local_server

from support import run
from wearables import ECG


@pytest.mark.slow
def test_from_enrolment_to_research(host, tmp_path):
    env = dict(os.environ)

    def apnealab(*words, cwd=tmp_path, check=True):
        return run("apnealab", *words, cwd=cwd, env=env, check=check).stdout

    env["APNEALAB_CLINIC_TOKEN"] = apnealab("clinic", "admit", "Dr A").strip()
    home = tmp_path / "home"
    edfio.Edf([edfio.EdfSignal(ECG.values[:90_000], 100, label="ECG")]).write(tmp_path / "ecg.edf")
    (tmp_path / "events.csv").write_text("onset,duration,type\n70,20,A. Obstructive\n90,5,Arousal\n")
    with local_server(str(tmp_path / "clinic.sqlite")) as (env["APNEALAB_CLINIC_URL"], _):
        apnealab("clinic", "new-key")
        assert "patient: String should match" in apnealab("clinic", "enrol", "P 17", "home", check=False)
        apnealab("clinic", "enrol", "p-17", "home")
        for purpose in ("care", "research"):
            apnealab("clinic", "consent", "p-17", purpose)
        apnealab("wearable", "simulate", "ecg.edf", "--keys", "home/device.json", "--capture", "home/capture")
        assert "stored 120 chunks" in apnealab("wearable", "sync", "capture", cwd=home)
        assert "Night 1 lasted 0:20" in apnealab("wearable", "episodes", "patient.json", cwd=home)
        night = apnealab("clinic", "nights").splitlines()[-1].split()[0]
        apnealab("clinic", "set-gain", night.partition("-")[0], "550")
        apnealab("clinic", "fetch", night)
        assert edfio.read_edf(tmp_path / f"{night}.edf").signals[0].physical_min == -3
        assert "model apnealab-rr" in apnealab("score", f"{night}.edf")
        assert "Added 1 apneas" in apnealab("clinic", "add-scoring", night, "events.csv")
        assert "has 1 scored nights" in apnealab("clinic", "export", "research")
        apnealab("clinic", "consent", "p-17", "research", "--withdraw")
        assert "no patient who consents" in apnealab("clinic", "export", "later", check=False)
        apnealab("clinic", "revoke", night.partition("-")[0])
        assert "has been revoked" in apnealab("wearable", "sync", "capture", cwd=home, check=False)
        assert "p-17 withdraws consent to research" in apnealab("clinic", "log")
        apnealab("clinic", "dismiss", "Dr A")
        assert apnealab("clinic", "nights", check=False).startswith("error: ")
