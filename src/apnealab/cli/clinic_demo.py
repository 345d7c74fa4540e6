"""The whole chain on simulated ECG: build, wear, sync, fetch, export, and train on the export."""

from contextlib import closing
from pathlib import Path

from apnealab.api.compare import evaluate
from apnealab.api.databases import open_database
from apnealab.core.files import require_empty, write_private, write_table
from apnealab.core.recording import MINUTE_S, Signal
from apnealab.core.seeds import generator
from apnealab.databases.simulator.physiology import SimulatedNight, Subject
from apnealab.device.clinic.clinician import Clinician
from apnealab.device.clinic.export import export_cohort, write_events, write_fetched
from apnealab.device.clinic.local import local_server, token_for
from apnealab.device.wearable.gateway import sync
from apnealab.device.wearable.hospital import Hospital
from apnealab.device.wearable.keys import DeviceKeys, GatewayAccount, HospitalKey, PatientKey, new_key
from apnealab.device.wearable.morning import describe_night
from apnealab.device.wearable.protocol import SAMPLE_RATE
from apnealab.device.wearable.quantise import quantise
from apnealab.device.wearable.simulated_device import play_on_host, worn
from apnealab.device.wearable.toolchain import HOST, PICO, compiled, make_uf2
from apnealab.evaluation.results import pooled
from apnealab.scoring.models import load_model

PATIENTS, MINUTES = 7, 120
MODEL = "apnealab-rr"


def run_demo(folder: Path) -> None:
    """Run the whole chain in a new folder. The last patient consents to care alone, and so is not in the export."""
    require_empty(folder)
    print("Everything here is simulated: the subjects, their scoring, and the devices, which run on this computer.")
    model = quantise(load_model(MODEL))
    on_host = compiled(model, HOST)
    on_pico = compiled(model, PICO)
    key = HospitalKey(hospital=new_key())
    key.write(folder / "hospital.json")
    database = str(folder / "clinic.sqlite")
    token = token_for(database, "demo")
    with local_server(database) as (url, _), closing(Hospital(url, token)) as hospital:
        clinician = Clinician(hospital, key)
        for number in range(1, PATIENTS + 1):
            patient = f"patient-{number}"
            home = folder / patient
            print(f"\n{patient}: enrol, build, wear, sync, fetch and score")
            night = f"{clinician.enrol(patient, home)}-1"
            purposes = ["care", "research"] if number < PATIENTS else ["care"]
            for purpose in purposes:
                hospital.send("POST", "/consents", json={"patient": patient, "purpose": purpose, "given": True})
            keys = DeviceKeys.read(home / "device.json")
            simulated = _simulated_night(number)
            write_private(home / "firmware.uf2", make_uf2(on_pico, keys))
            samples = worn(Signal.from_samples(simulated.ecg(SAMPLE_RATE), SAMPLE_RATE))
            write_private(home / "capture.bin", play_on_host(on_host, keys, samples).serial)
            sync(home / "capture.bin", GatewayAccount.read(home / "gateway.json"), home / "spool")
            write_fetched(clinician.fetch(night), folder / "fetched")
            scoring = folder / "fetched" / f"{night}.events.csv"
            write_events(scoring, simulated.scoring.events)  # the simulator's own stand in for a clinician's
            clinician.add_scoring(night, scoring)
        print("\nWhat the last patient sees in the morning:")
        print(describe_night(home / "spool", PatientKey.read(home / "patient.json"), night=1))
        exported = export_cohort(clinician, folder / "export")
    print(f"\n{exported['cohort']} of {PATIENTS} nights have consent to research. Training {MODEL} anew on them:")
    cohort = open_database(folder / "export" / "cohort")
    cohort.simulated = True  # which its files cannot tell
    rows = evaluate(MODEL, cohort, "twofold")
    write_table(folder / "results.csv", rows)
    print(pooled(rows)[["data", "protocol", "nights", "epochs", "accuracy", "kappa"]].round(3).to_string(index=False))


def _simulated_night(number: int) -> SimulatedNight:
    rng = generator(number, "wearable demo")
    return SimulatedNight(Subject.draw(rng), rng.uniform(0.2, 0.6), MINUTES * MINUTE_S, rng)
