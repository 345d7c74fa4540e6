"""The models for new nights: at a lab that they never met, on whole nights, and on altered signals."""

from collections.abc import Iterable, Iterator

import pandas as pd
from matplotlib.axes import Axes

from apnealab.evaluation.ahi_agreement import ahi_errors, covered, exactly_known, right_answers, severity_confusion
from apnealab.evaluation.caveats import marks, marks_of, people_caveats
from apnealab.evaluation.experiments import OK
from apnealab.evaluation.metrics import reliability
from apnealab.evaluation.protocols import Protocol
from apnealab.evaluation.result_row import ResultRow, result_rows
from apnealab.evaluation.results import pooled
from apnealab.evaluation.stress_tables import read_stress, stress_rates, stress_verdicts, turned_verdicts
from apnealab.pipeline.workspace import paths
from apnealab.report.columns import cells, main_rates
from apnealab.report.drawing import GREY, bland_altman, facets, series_look
from apnealab.report.pages import Picture, Section, Table
from apnealab.report.study import Study
from apnealab.report.wording import FIRST_SEED, UNDEFINED, decimal, percent, tenths
from apnealab.scoring.stress import UNALTERED, descriptions, fault_names
from apnealab.scoring.summary_text import interval_basis

SIDES = {False: "development", True: "held out"}


def left_out_section(study: Study, results: pd.DataFrame) -> Section:
    """Return the section on each model for new nights at the databases that it was made without."""
    rows = pooled(results[results["protocol"] == Protocol.DATABASE_LEFT_OUT])
    calibration = ("AUC", "calibration bias", "calibration error", "Brier")
    entries = [
        cells(
            row, "model", {"left out": row.tested_on}, "seeds", main_rates(row), *(calibration if row.was_run else ())
        )
        for row in result_rows(rows)
    ]
    note = (
        "The bias is the mean probability less the share of apnea minutes, so a timid model has a negative one. The "
        "error is the mean gap between the two within tenths of the scale."
    )
    pictures = []
    if by_model := dict(list(rows[rows["status"] == OK].groupby("model", sort=False))):
        figure = facets(by_model, lambda axes, own: _draw_reliability(axes, study, own), (4.0, 3.8))
        caption = "How often a minute with a given probability is apnea, on each database left out."
        pictures = [Picture("reliability", caption, figure)]
    text = "Each model for new nights is made again without one database, and tested on all of that one."
    return Section("left-out", "At a lab that the model never met", text, [Table("", entries, [note])], pictures)


def _draw_reliability(axes: Axes, study: Study, rows: pd.DataFrame) -> None:
    axes.axline((0, 0), slope=1, color=GREY, linewidth=1)
    for row in result_rows(rows):
        minutes = study.experiment(row).pooled()
        bins = reliability(minutes["label"], minutes["probability"])
        axes.plot(bins["probability"], bins["observed"], marker="o", markersize=3, label=row.tested_on + marks_of(row))
    axes.set(xlabel="probability", ylabel="share of those minutes with apnea", xlim=(0, 1), ylim=(0, 1))
    axes.legend(loc="upper left")


def ahi_section(study: Study, results: pd.DataFrame) -> Section:
    """Return the section that sets each night's estimated AHI, its interval and its class against the truth."""
    errors, classes = [], []
    coverage: list[dict[str, str]] = []
    for model in study.pooled_models:
        nights = study.with_subjects(study.ahi_nights(model))
        exact = exactly_known(nights)
        parts = dict(list(exact.groupby("database", sort=False)))
        if len(parts) > 1:
            parts["all"] = exact
        for name, part in parts.items():
            errors.append(
                {"model": marked_for_nights(results, model, part), "database": name} | _error_cells(study, part)
            )
        coverage += _coverage(results, model, nights)
        if len(exact):
            confusion = severity_confusion(exact)
            rows = [{"true class": name} | row.astype(str).to_dict() for name, row in confusion.iterrows()]
            title = f"{marked_for_nights(results, model, exact)}: the estimated severity class of {len(exact)} nights"
            classes.append(Table(title, rows))
    limits = (
        "The limits of agreement are the bias, less and plus 1.96 standard deviations. The ICC is the intraclass "
        "correlation ICC(2,1), which is 1 for perfect agreement. One "
        "number, the events per apnea minute, was fitted to the scorers' minutes and the AHI of all development "
        "nights, these among them."
    )
    records = map(study.pooled_record, study.pooled_models)
    if any(record and record.ahi and record.ahi.per_recorded_hour for record in records):
        limits += " No AHI is known per hour of sleep, so events per recorded hour stand in, which run lower."
    text = (
        "Each night is judged by the model that never met its database. The scale is that of the finished model, "
        "which the scoring of all databases helped to set. A true AHI counts events per hour of sleep, and these "
        f"estimates know only recorded hours. {FIRST_SEED}"
    )
    tables = [
        Table("Error, in events per hour", errors, [limits]),
        Table("Intervals that hold the truth", coverage, _coverage_notes(study)),
        *classes,
    ]
    return Section("ahi", "The finished models' AHI, against the known one", text, tables)


def marked_for_nights(results: pd.DataFrame, model: str, nights: pd.DataFrame) -> str:
    """Return a pooled model's name, with the caveats of these nights from databases that it left out."""
    caveats = (row.caveat for row in left_out_rows(results, model, nights["database"].unique()))
    return model + marks(*caveats, people_caveats(nights["subject"].unique()))


def left_out_rows(results: pd.DataFrame, model: str, databases: Iterable[str]) -> list[ResultRow]:
    """Return a pooled model's results on these databases, when it was made without each."""
    rows = pooled(results[(results["model"] == model) & (results["protocol"] == Protocol.DATABASE_LEFT_OUT)])
    return result_rows(rows[rows["tested_on"].isin(list(databases))])


def _error_cells(study: Study, nights: pd.DataFrame) -> dict[str, str]:
    found = {name: estimate.value for name, estimate in ahi_errors(nights, study.params.report).items()}
    limits = " to ".join(tenths(found[f"{end} limit of agreement"], "+") for end in ("lower", "upper"))
    return {
        "nights": str(len(nights)),
        "bias": tenths(found["bias"], "+"),
        "mean absolute error": tenths(found["mean absolute error"]),
        "limits of agreement": limits if len(nights) > 1 else UNDEFINED,
        "ICC": decimal(found["ICC"]),
        "right class": _some_of(right_answers(nights)["right class"].sum(), len(nights)),
    }


def _coverage(results: pd.DataFrame, model: str, nights: pd.DataFrame) -> Iterator[dict[str, str]]:
    known = nights.dropna(subset="known_lowest")
    for (database, held_out), part in known.groupby(["database", "held_out"], sort=False):
        yield {
            "model": marked_for_nights(results, model, part),
            "database": database,
            "people": SIDES[held_out],
            "truth": "AHI" if len(exactly_known(part)) else "only its class",
            "the model's interval": _some_of(*covered(part)),
            "an interval from the other databases": _some_of(*covered(part, "low_by_others", "high_by_others")),
        }


def _coverage_notes(study: Study) -> list[str]:
    notes = [
        "The errors on the development people set the model's interval, so only the held-out people and the last "
        "column test it. An interval holds a class if it reaches into it, which is an easy test. "
        "The last column is n/a where the other databases have too few nights to set an interval."
    ]
    for model in study.pooled_models:
        record = study.pooled_record(model)
        if record and record.ahi:
            notes.append(f"{model}: {interval_basis(record.ahi)}")
    return notes


def _some_of(count: int, total: int) -> str:
    return f"{count} of {total}" if total else UNDEFINED


def ahi_errors_picture(study: Study, known: dict[str, pd.DataFrame]) -> list[Picture]:
    """Return a picture of the errors against the AHI, from each model's nights whose AHI is exactly known."""

    def draw(axes: Axes, nights: pd.DataFrame) -> None:
        errors = ahi_errors(nights, study.params.report)
        series = [
            (part, {"s": 18, "label": database} | series_look(number))
            for number, (database, part) in enumerate(nights.groupby("database"))
        ]
        bland_altman(axes, series, lambda name: errors[name].value, "known")
        axes.legend(loc="lower left")

    caption = (
        "The error of the estimated AHI for each night. The lines are the mean error and the range meant to hold 95%."
    )
    titled = {f"{model}, {len(nights)} nights": nights for model, nights in known.items()}
    return [Picture("ahi-errors", caption, facets(titled, draw, (4.4, 3.8), sharey=True))] if known else []


def stress_section(study: Study) -> Section:
    """Return the section with each model's rates and verdicts on nights that were altered on purpose."""
    tables = []
    used: dict[str, str] = {}
    for model in study.pooled_models:
        nights = read_stress(paths.stress(model))
        signals = study.params.train.models[model].signals
        described = descriptions(signals)
        used |= {name: described[name] for name in nights["alteration"].unique()}
        is_fault = nights["alteration"].isin(fault_names(signals))
        held_out = nights[nights["held_out"].astype(bool) & ~is_fault]
        verdicts = stress_verdicts(held_out)
        marks_on = {name: study.held_out_marks(model, part) for name, part in held_out.groupby("database")}
        rows = [
            {
                "database": row.database + marks_on[row.database],
                "alteration": row.alteration,
                "sensitivity": percent(row.sensitivity),
                "specificity": percent(row.specificity),
                "kappa": decimal(row.kappa),
                "flagged": _some_of(row.flagged, row.nights),
            }
            | _verdict_cells(verdicts, row.database, row.alteration)
            for row in stress_rates(held_out).itertuples()
        ]
        tables.append(Table(f"{model}, on the nights that it held out", rows))
        source = nights[(nights["database"] == study.params.source_database) & ~is_fault]
        verdicts = stress_verdicts(source)
        rows = [
            {"alteration": row.alteration, "flagged": _some_of(row.flagged, row.nights)}
            | _verdict_cells(verdicts, row.database, row.alteration)
            for row in stress_rates(source).itertuples()
        ]
        title = f"{model}, on all of {study.params.source_database}"
        tables.append(Table(title, rows, ["The model learned from most of these people, which flatters it."]))
        tables.append(_fault_table(model, nights, fault_names(signals)))
    tables.append(Table("The alterations", [{"alteration": name, "what is done": text} for name, text in used.items()]))
    text = (
        "Altered data: each night was changed by a program and then scored as a new night is. The labels stay the "
        "scorer's. Verdicts are positive / inconclusive / negative. A patient has an AHI of 5 or more, and a night is "
        "flagged when it is called unlike the training data. The ODI is the number of dips in SpO2 per hour."
    )
    return Section("stress", "Verdicts on nights that were altered on purpose", text, tables)


def _fault_table(model: str, nights: pd.DataFrame, faults: list[str]) -> Table:
    rows = [
        {
            "fault": row.alteration,
            "nights": str(row.nights),
            "without a verdict": str(row.without_verdict),
            "patients turned negative": str(row.turned_negative),
            "controls turned positive": str(row.turned_positive),
        }
        for row in turned_verdicts(nights, UNALTERED).itertuples()
        if row.alteration in faults
    ]
    return Table(f"{model}, on broken recordings", rows, ["Every night above counts, in all databases."])


def _verdict_cells(verdicts: pd.DataFrame, database: str, alteration: str) -> dict[str, str]:
    entry = {}
    for patient, name in ((True, "patients"), (False, "controls")):
        if (database, alteration, patient) in verdicts.index:
            found = verdicts.loc[database, alteration, patient]
            entry[name] = " / ".join(f"{found[verdict]:.0f}" for verdict in ("positive", "inconclusive", "negative"))
            if pd.notna(found["median_odi"]):
                entry[f"{name}' median ODI"] = f"{found['median_odi']:.1f}"
    return entry
