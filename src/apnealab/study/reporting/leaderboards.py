"""The tables that compare models with each other."""

import itertools
from collections import defaultdict

import pandas as pd

from apnealab.evaluation.caveats import marks_of
from apnealab.evaluation.experiments import OK, POOLED
from apnealab.evaluation.protocols import Protocol
from apnealab.evaluation.result_row import ResultRow, result_rows
from apnealab.evaluation.results import on_common_minutes, pooled
from apnealab.evaluation.standings import beside_a_split_by_person
from apnealab.study.reporting.document import Section, Table
from apnealab.study.reporting.fits import doubts
from apnealab.study.reporting.study import Study
from apnealab.study.reporting.wording import (
    board_title,
    decimal,
    main_rates,
    marked,
    nights_used,
    origin_cell,
    percent,
    with_interval,
)


def boards(study: Study, results: pd.DataFrame) -> list[pd.DataFrame]:
    """Return a board for each database, protocol and set of tested nights, with the models that ran, by kappa."""
    rows = pooled(results[results["status"] == OK]).sort_values(["nights", "kappa"], ascending=False, kind="stable")
    found = []
    for database, protocol in itertools.product(study.params.databases, Protocol):
        alike = rows[(rows["tested_on"] == database) & (rows["protocol"] == protocol)]
        found += [board for _, board in alike.groupby(["nights", "best"], sort=False)]
    return found


def leaderboards(study: Study, results: pd.DataFrame) -> Section:
    """Return the section with a table for each board, notes on fits that are in doubt, and what was not run."""
    tables = []
    for board in boards(study, results):
        rows = result_rows(board)
        notes = [Protocol(rows[0].protocol).description]
        for row in rows:
            model = row.model if row.trained_on == row.tested_on else f"{row.model} from {row.trained_on}"
            notes += [f"In doubt: {model} {doubt}." for doubt in doubts(study, row)]
        tables.append(Table(board_title(board), list(map(leaderboard_entry, rows)), notes))
    if not_run := _not_run(study):
        tables.append(Table("Not run", not_run))
    text = (
        f"Rates are in percent, per minute. Brackets hold {study.params.report.confidence:.0%} intervals, by "
        "bootstrap over people and seeds; fewer than three people give none. With one seed, they leave out the luck "
        "of training, which a model that draws nothing at random does not have. Every labelled minute counts, also "
        "one without valid signal. A difference is from the model with the highest kappa on the same nights, with both "
        "models drawing the same people. Nights are those tested, of all that the database has with the signal.\n\n"
        "Sensitivity is the share of apnea minutes that are found, specificity that of normal minutes that are "
        "cleared, and precision that of apnea calls that are right. F1 is the harmonic mean of sensitivity and "
        "precision. AUC is the chance that an apnea minute gets a higher probability than a normal one. Log loss is "
        "lower for better probabilities."
    )
    return Section("leaderboards", "Leaderboards", text, tables)


def _not_run(study: Study) -> list[dict[str, str]]:
    """Return a row for each database, protocol and reason. A seed that failed alone is named."""
    ran = {experiment.name for experiment in study.finished()}
    models = defaultdict(list)
    for one in study.experiments:
        if one.status != OK:
            name = f"seed {one.seed} of {one.model}" if one.name in ran else one.model
            models[one.tested_on, str(one.protocol), one.status].append(name)
    return [
        {"tested on": database, "protocol": protocol, "why": why, "models": ", ".join(dict.fromkeys(names))}
        for (database, protocol, why), names in models.items()
    ]


def leaderboard_entry(row: ResultRow) -> dict[str, str]:
    """Return a row's cells in its leaderboard, by column."""
    is_best = row.best == f"{row.model} from {row.trained_on}"
    return {
        "model": marked(row),
        **origin_cell(row),
        "kappa": with_interval(row, "kappa"),
        "accuracy": with_interval(row, "accuracy"),
        "seeds": str(row.seeds),
        "SD of kappa over seeds": decimal(row.kappa_sd),
        "signal": row.signal,
        "nights": nights_used(row),
        "minutes": f"{row.epochs:,}",
        "kappa less best": "best" if is_best else with_interval(row, "kappa_vs_best"),
        "accuracy less best": "best" if is_best else with_interval(row, "accuracy_vs_best"),
        **{name: percent(getattr(row, name)) for name in ("sensitivity", "specificity", "precision")},
        "F1": percent(row.f1),
        "AUC": decimal(row.auc),
        "log loss": decimal(row.log_loss),
        "parameters": f"{row.parameters:,}",
    }


def own_epochs(results: pd.DataFrame) -> Section:
    """Return the section that scores each model as its paper does."""
    rows = results[(results["fold"] == POOLED) & ~on_common_minutes(results)]
    entries = [
        {"model": marked(row), "trained on": row.trained_on, "tested on": row.tested_on, "protocol": row.protocol}
        | {"epochs": f"{row.epochs:,}"}
        | main_rates(row)
        for row in result_rows(rows)
    ]
    text = (
        "The leaderboards score all models on the same minutes. Here a model is scored as its paper scores it: on "
        "its own epochs (/30s, /5s), without the minutes that its noise filter rejects (/filtered), or by its own "
        "labelling rule (/half-of-event)."
    )
    return Section("own-epochs", "Each model scored as its paper scores it", text, [Table("", entries)])


def leakage(results: pd.DataFrame) -> Section:
    """Return the section that sets a random split of windows against a split by person."""
    entries = []
    for mixed, fair in beside_a_split_by_person(results[results["fold"] == POOLED], Protocol.RANDOM_EPOCHS):
        entry = {"model": mixed.model, "database": mixed.tested_on, "nights": nights_used(mixed)}
        if reasons := [row.status for row in (mixed, fair) if row.status != OK]:
            entries.append(entry | {"accuracy by person": reasons[0]})
            continue
        for rate, show in (("accuracy", percent), ("kappa", decimal)):
            ours, leaky = getattr(fair, rate), getattr(mixed, rate)
            entry |= {
                f"{rate} by person": show(ours) + marks_of(fair),
                f"{rate} at random": show(leaky) + marks_of(mixed),
            }
            entry |= {f"{rate} gained": show(leaky - ours, "+")}
        entries.append(entry)
    text = (
        "The same model on the same nights, split by person and split by window. The rows for a paper's own epochs "
        "show the leak alone; at random, a minute also combines the windows of different folds' models."
    )
    return Section("leakage", "Windows split at random, and split by person", text, [Table("", entries)])


def transfer_matrices(study: Study, results: pd.DataFrame) -> Section:
    """Return the section with a table from database to database, for each model that was trained on several."""
    tables = []
    by_person = pooled(results[~results["protocol"].isin([Protocol.RANDOM_EPOCHS, Protocol.DATABASE_LEFT_OUT])])
    for model, rows in by_person.groupby("model", sort=False):
        if rows["trained_on"].nunique() < 2:
            continue
        from_scratch = rows.drop_duplicates(["trained_on", "tested_on"])  # each database's first protocol
        entries = [
            {"trained on": source} | {row.tested_on: _cell(row) for row in _in_order(study, part)}
            for source, part in from_scratch.groupby("trained_on", sort=False)
        ]
        entries += [
            {"trained on": f"{source}, then retrained"} | {row.tested_on: _cell(row) for row in result_rows(part)}
            for source, part in rows[rows["protocol"] == Protocol.TRANSFER].groupby("trained_on", sort=False)
        ]
        tables.append(Table(str(model), entries))
    text = (
        "Accuracy and kappa on the database of each column. On the diagonal a model is trained from scratch; "
        "retraining uses the same folds. The leaderboards give each result's seeds."
    )
    return Section("transfer", "From one database to another", text, tables)


def retraining_gains(results: pd.DataFrame) -> Section:
    """Return the section with each moved model's kappa before and after retraining."""
    rows = pooled(results)
    entries = []
    for retrained in result_rows(rows[(rows["protocol"] == Protocol.TRANSFER) & (rows["status"] == OK)]):
        same = rows[(rows["model"] == retrained.model) & (rows["tested_on"] == retrained.tested_on)]
        crossed = same[(same["trained_on"] == retrained.trained_on) & (same["protocol"] == Protocol.CROSS)]
        from_nothing = same[(same["trained_on"] == retrained.tested_on) & (same["protocol"] != Protocol.RANDOM_EPOCHS)]
        trained_there = result_rows(from_nothing)
        entries.append(
            {
                "model": retrained.model,
                "from": retrained.trained_on,
                "to": retrained.tested_on,
                "nights": nights_used(retrained),
                "as it is (cross)": _kappa(result_rows(crossed)[0]),
                "retrained (transfer)": _kappa(retrained),
                "trained there from nothing": _kappa_under_protocol(trained_there[0]) if trained_there else "",
            }
        )
    text = "Kappa on another database, before and after retraining on its other people."
    return Section("retraining", "What retraining adds", text, [Table("", entries)])


def _kappa(row: ResultRow) -> str:
    return with_interval(row, "kappa") + marks_of(row)


def _kappa_under_protocol(row: ResultRow) -> str:
    return f"{_kappa(row)} ({row.protocol}, {nights_used(row)} nights)" if row.status == OK else row.status


def _in_order(study: Study, rows: pd.DataFrame) -> list[ResultRow]:
    return sorted(result_rows(rows), key=lambda row: list(study.params.databases).index(row.tested_on))


def _cell(row: ResultRow) -> str:
    if row.status != OK:
        return row.status
    return f"{percent(row.accuracy)}, {decimal(row.kappa)} ({row.protocol}, {nights_used(row)} nights){marks_of(row)}"
