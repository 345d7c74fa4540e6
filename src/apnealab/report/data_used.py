"""What the study had to work with, and what it lacked."""

from collections import Counter

from apnealab.report.pages import Section, Table
from apnealab.report.study import Study
from apnealab.signals.night_file import signals_in

# By layout and night.
SUSPECT_NIGHTS = {"hugcdn": {"D23": "Its labels are probably another night's. It is kept as published."}}


def data_section(study: Study) -> Section:
    """Return the section on each database's nights, files and credit, and on the nights that were left out."""
    amounts, credits, exclusions = [], [], []
    for name, manifest in study.manifests.items():
        nights = study.nights[name]
        origins: Counter[str] = Counter(file.origin for file in manifest.files.values())
        origins["missing"] = len(manifest.missing)
        amounts.append(
            {"database": name, "data": manifest.data, "people": str(nights["subject"].nunique())}
            | {
                f"nights with {signal}": f"{(nights[signal] > 0).sum()} of {study.nights_in_full(name, signal)}"
                for signal in signals_in(nights)
            }
            | {"files": ", ".join(f"{count} {origin}" for origin, count in sorted(origins.items()) if count)}
        )
        credits.append(
            {"database": name, "title": manifest.title, "licence": manifest.licence, "credit": manifest.credit}
        )
        exclusions += [{"database": name, "night": night, "reason": why} for night, why in left_out(study, name)]
    text = "A stand-in is a file that the mirror declares to differ from the publisher's bytes."
    notes = [{"database": name, "note": note} for name in study.manifests for note in study.notes(name)]
    tables = [
        Table("Nights and files", amounts),
        Table("Left out", exclusions),
        Table("Assumed, or passed over", notes),
        Table("Kept, with a doubt", _suspect_nights(study)),
        Table("Credit", credits),
    ]
    return Section("data", "Data used and missing", text, tables)


def _suspect_nights(study: Study) -> list[dict[str, str]]:
    return [
        {"database": name, "night": night, "doubt": warning}
        for name, entry in study.params.databases.items()
        for night, warning in SUSPECT_NIGHTS.get(entry.layout, {}).items()
        if not entry.simulated and night in set(study.nights[name]["night"])
    ]


def left_out(study: Study, database: str) -> list[tuple[str, str]]:
    """Return each night that was left out, wholly or for one signal, with the reason."""
    found = []
    nights = study.nights[database]
    for _, night in nights.iterrows():
        if night["excluded"]:
            found.append((night["night"], night["excluded"]))
        for signal in signals_in(nights):
            if night[signal] == 0:
                found.append((night["night"], f"its {signal} has no valid sample"))
    return found
