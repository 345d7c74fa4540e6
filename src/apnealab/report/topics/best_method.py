"""Which method is best? The answer, the leaderboards, the ROC and learning curves, and the warnings on fits."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from apnealab.evaluation.caveats import FAST_FALL, LEAST_FALL
from apnealab.evaluation.estimates import Estimates
from apnealab.evaluation.experiments import OK
from apnealab.evaluation.protocols import Protocol
from apnealab.evaluation.result_row import ResultRow, result_rows
from apnealab.evaluation.results import pooled
from apnealab.evaluation.standings import AT_HOME, on_enough_subjects
from apnealab.report.columns import cells, rests_on
from apnealab.report.comparison_figures import draw_curve
from apnealab.report.drawing import COLOURS, DASHES, facets, intervals_figure
from apnealab.report.headlines import cannot_say, fit_warnings, highest_kappa, main_boards, with_caveats
from apnealab.report.pages import Picture, Section, Table, filled
from apnealab.report.study import Study
from apnealab.report.topics.papers import paper_of
from apnealab.report.wording import (
    FIRST_SEED,
    board_title,
    estimate_of,
    kappa_words,
    listed,
    marked,
    panel_title,
    people_tested,
    signal_words,
)

NAME = "best-method"
QUESTION = "Which method is best, and does the difference matter?"
TEXT = (
    "The models of the picture all judged the same minutes. Naming a winner among them flatters it a little. "
    "A model is clearly behind if the interval of its difference from the best lies below zero."
)
LEADERBOARD = (
    "model", "from", "kappa", "accuracy", "seeds", "SD of kappa over seeds", "signal", "nights", "minutes",
    "kappa less best", "accuracy less best", "sensitivity", "specificity", "precision", "F1", "AUC", "log loss",
    "parameters",
)  # fmt: skip


def answer(study: Study, results: pd.DataFrame, estimates: Estimates) -> Section:
    """Return the section that names the best model of the first main board, and how far the others trail it."""
    found = main_boards(study, results)
    if not found:
        lead = cannot_say(f"a model under {listed(AT_HOME, 'or')}")
        return Section(NAME, QUESTION, "", lead=lead, see=["leaderboards"])
    rows = result_rows(found[0])
    lead = with_caveats(study, _sentence(rows[0], rows[1:]), rows[0])
    others = [result_rows(board)[0] for board in found[1:]]
    if outsider := _best_outsider(results, found[0]):
        others.insert(0, outsider)
        if outsider.kappa > rows[0].kappa:
            lead += f" {outsider.model} has a higher kappa in another test there, which cannot be compared."
    tables = [Table("The best of each kind, on the same minutes", _of_each_kind(study, rows))]
    if others:
        entries = [cells(row, "model", rests_on(row), "kappa") for row in others]
        tables.append(Table("The best in other tests", entries))
    return Section(NAME, QUESTION, TEXT, tables, [_ranking(rows)], lead=lead, see=["leaderboards"])


def _sentence(best: ResultRow, rivals: list[ResultRow]) -> str:
    kappa = kappa_words(best)
    model = f"On {best.tested_on}, {best.model}, which reads {signal_words(best.signal)},"
    if not rivals:
        return f"{model} has a kappa of {kappa}, and no other model took the same test."
    verdict = "and its lead is more than chance"
    if not all(row.kappa_vs_best_high < 0 for row in rivals):
        verdict = "but its lead over some of the others may be chance"
    return f"{model} agrees best with the scorer, with a kappa of {kappa}, {verdict}."


def _best_outsider(results: pd.DataFrame, board: pd.DataFrame) -> ResultRow | None:
    """Return the best model that met fewer of the board's nights, or met them under another protocol."""
    rows = pooled(on_enough_subjects(results))
    there = rows[(rows["tested_on"] == board["tested_on"].iloc[0]) & rows["protocol"].isin(AT_HOME)]
    outsiders = there[~there["model"].isin(board["model"])]
    return highest_kappa(outsiders) if len(outsiders) else None


def _of_each_kind(study: Study, best_first: list[ResultRow]) -> list[dict[str, str]]:
    kinds: dict[str, ResultRow] = {}
    for row in best_first:
        entry = study.params.train.models[row.model]
        kinds.setdefault(f"from {signal_words(row.signal)}", row)
        if not entry.recipe:
            kinds.setdefault("without a deep network", row)
        elif paper_of(entry) and not entry.evolved:
            kinds.setdefault("of the papers' networks", row)
    columns = ("model", "seeds", "kappa", "kappa less best", "minutes wrong in eight hours")
    return [cells(row, {"the best": kind}, *columns) for kind, row in kinds.items()]


def _ranking(rows: list[ResultRow]) -> Picture:
    kappas = {marked(row): {signal_words(row.signal): estimate_of(row, "kappa")} for row in rows}
    caption = f"Each model's agreement with the scorer on {people_tested(rows[0])} under {rows[0].protocol}."
    return Picture("ranking", caption, intervals_figure(kappas, "kappa per minute"))


def leaderboards_section(study: Study, boards: list[pd.DataFrame]) -> Section:
    """Return the section with a table for each board, the warnings on its fits, and what was not run."""
    tables = []
    for board in boards:
        rows = result_rows(board)
        notes = [Protocol(rows[0].protocol).description]
        for row in rows:
            model = row.model if row.trained_on == row.tested_on else f"{row.model} from {row.trained_on}"
            notes += [f"In doubt: {model} {warning}." for warning in fit_warnings(study, row)]
        tables.append(Table(board_title(board), [cells(row, *LEADERBOARD) for row in rows], notes))
    tables += filled(Table("Not run", _not_run(study)))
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
    return Section("leaderboards", "Leaderboards", text, tables, see=["lineage"])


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


def curves_section(study: Study, boards: list[pd.DataFrame]) -> Section:
    """Return the section with each board's ROC and learning curves, of the best model of each family and signal."""
    title = "ROC and learning curves"
    if not boards:
        return Section("curves", title, "")
    looks: dict[str, dict[str, Any]] = {  # a kind of model keeps its look in every panel
        kind: {"color": COLOURS[at % len(COLOURS)], "linestyle": DASHES[at % len(DASHES)]}
        for at, kind in enumerate(_best_of_each_family(study, pd.concat(boards)))
    }

    def draw_roc(axes: Axes, board: pd.DataFrame) -> None:
        for kind, row in _best_of_each_family(study, board.dropna(subset="auc")).items():
            draw_curve(axes, "roc", row, study.experiment(row).pooled(), **looks[kind])

    def draw_loss(axes: Axes, board: pd.DataFrame) -> None:
        networks = board[[study.params.train.models[name].recipe is not None for name in board["model"]]]
        for kind, row in _best_of_each_family(study, networks).items():
            losses = np.mean([record.loss_by_epoch for record in study.fold_records(study.experiment(row))], axis=0)
            axes.plot(np.arange(1, len(losses) + 1), losses, marker=".", label=row.model, **looks[kind])
            axes.legend()
        axes.set(xlabel="epoch", ylabel="training loss")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))

    titled = {panel_title(board): board for board in boards}
    roc, loss = facets(titled, draw_roc, (4.0, 3.8)), facets(titled, draw_loss, (4.0, 3.4))
    pictures = [
        Picture("roc", "Apnea found against false alarms, at every threshold (ROC curves).", roc),
        Picture("training-loss", "The training loss after each pass over the data, averaged over folds.", loss),
    ]
    text = (
        "Each curve is the best model of its family. Losses differ in class balance and augmentation, so only their "
        f"shapes compare. {FIRST_SEED}"
    )
    return Section("curves", title, text, [], pictures)


def _best_of_each_family(study: Study, board: pd.DataFrame) -> dict[str, ResultRow]:
    """Return the first row of each kind of model. A kind is a family with a signal."""
    best: dict[str, ResultRow] = {}
    for row in result_rows(board):
        best.setdefault(f"{study.params.train.models[row.model].family} {row.signal}", row)
    return best


def fits_section(study: Study, results: pd.DataFrame) -> Section:
    """Return the section that lists the number of updates and the warnings of each experiment."""
    entries = []
    for row in result_rows(pooled(results).dropna(subset="epochs")):
        cards = study.cards(study.experiment(row)).values()
        updates = sorted({card.training.updates for card in cards if card.training.updates})
        warnings = fit_warnings(study, row)
        if warnings or (updates and row.protocol != Protocol.CROSS):
            entry = cells(row, {"model": row.model}, "trained on", "tested on", "protocol", "nights", "seeds")
            entries.append(entry | {"updates of a network": _span(updates), "doubts": "; ".join(warnings)})
    text = (
        "A fit is doubted if it calls all its test minutes one class, or if its loss still falls fast: by more than "
        f"{FAST_FALL:.0%} and more than {LEAST_FALL:g} from the third quarter of its updates to the last. Its result "
        "may then understate its method."
    )
    return Section("fits", "How long each network trained, and which fits are in doubt", text, [Table("", entries)])


def _span(ascending: list[int]) -> str:
    if len(ascending) > 1:
        return f"{ascending[0]:,} to {ascending[-1]:,}"
    return f"{ascending[0]:,}" if ascending else ""
