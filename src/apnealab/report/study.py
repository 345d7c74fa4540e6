"""The outputs of a finished study, as the report and the audit read them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd

from apnealab.databases.manifest import Manifest, read_manifest
from apnealab.errors import reading
from apnealab.evaluation.caveats import OPTIMISTIC, RETUNED, marks, people_caveats
from apnealab.evaluation.clinical import Figures, Predictions, clinical_figures, gains
from apnealab.evaluation.experiments import OK, Experiment, RowName, load_experiments
from apnealab.evaluation.protocols import Protocol, exposed_nights, read_roles
from apnealab.evaluation.result_row import ResultRow
from apnealab.evaluation.results import Context, results_table
from apnealab.evaluation.standings import for_clinicians
from apnealab.models.card import Card, FoldRecord, PooledRecord, read_card
from apnealab.models.spec import Spec
from apnealab.pipeline.workspace import paths
from apnealab.pipeline.workspace.params import Params
from apnealab.pipeline.workspace.paths import AHI_TABLE, WITHOUT
from apnealab.pipeline.workspace.specs import model_spec
from apnealab.report.clinical_table import (
    CLINICAL_COLUMNS,
    OF_A_SAMPLE,
    RESULT,
    experiment_predictions,
    kept_steps,
)
from apnealab.scoring.adaptation.selection import NestedPredictions
from apnealab.search.objectives import Objective
from apnealab.search.outcome import Outcome, load_outcome
from apnealab.signals.night_file import read_nights
from apnealab.signals.references import References


@dataclass(frozen=True)
class Study:
    """The workspace in the current folder. Each part is read when it is first used."""

    params: Params

    @cached_property
    def experiments(self) -> list[Experiment]:
        """Return each seed of every experiment of the train, transfer and pool stages, run or not."""
        folders = []
        for model in self.params.train.models:
            for database in self.params.protocols(model):
                folders += self._trained_seeds(model, database)
                folders += [paths.predictions("transfer", model, database)] * self.params.transfers
        for model in self.pooled_models:
            folders += [paths.pooled_predictions(model, seed) for seed in self.params.pooled_seeds(model)]
        return [experiment for folder in folders for experiment in load_experiments(folder)]

    def _trained_seeds(self, model: str, database: str) -> list[Path]:
        """Return the folder of each seed's predictions. A model that draws nothing at random has only the first.

        The folders tell which it is, since asking its family would make the audit run an extension's code.
        """
        asked = max(self.params.seeds_asked(model, protocol) for protocol in self.params.protocols(model)[database])
        folders = [paths.predictions("train", model, database, seed) for seed in range(asked)]
        return folders if any(folder.exists() for folder in folders[1:]) else folders[:1]

    @cached_property
    def pooled_models(self) -> list[str]:
        """Return the models for new nights that were made and tested, without those that the nights could not train."""
        return [
            model for model in self.params.transfer.pooled if (paths.pooled_predictions(model) / AHI_TABLE).exists()
        ]

    def pooled_record(self, model: str) -> PooledRecord | None:
        """Return what the card of a model for new nights says of its training."""
        record = read_card(paths.pooled_card(model)).training
        return record if isinstance(record, PooledRecord) else None

    def ahi_nights(self, model: str, seed: int = 0) -> pd.DataFrame:
        """Return a pooled model's estimate of each night's AHI, beside what is known of it."""
        path = paths.pooled_predictions(model, seed) / AHI_TABLE
        with reading(path, "a table of nights"):
            return pd.read_parquet(path)

    @cached_property
    def int8_minutes(self) -> dict[str, pd.DataFrame]:
        """Return the calls of the 8-bit and the full form, for each pooled model that the wearable runs."""
        found = {}
        for model in self.params.transfer.pooled:
            if (path := paths.device(model) / paths.INT8_MINUTES).exists():
                with reading(path, "a table of minutes"):
                    found[model] = pd.read_parquet(path)
        return found

    def subjects(self, database: str) -> dict[str, str]:
        """Return the subject of each night, by the database's reader, or without its signals by the table of splits."""
        nights = self.nights[database] if self.has_signals else read_roles(paths.splits(database))
        return dict(zip(nights["night"], nights["subject"], strict=True))

    @cached_property
    def has_signals(self) -> bool:
        """Return whether the first stages' outputs are here, which the file of published results leaves out."""
        return all(paths.raw(name).exists() and paths.signals(name).exists() for name in self.params.databases)

    def _unique_subjects(self, database: str) -> dict[str, str]:
        """Return the subject of each night, under a name that no other database shares."""
        return {night: f"{database}/{subject}" for night, subject in self.subjects(database).items()}

    def with_subjects(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the table with the `subject` of each `database` and `night`, by a name unique in the study."""
        subjects = {database: self._unique_subjects(database) for database in table["database"].unique()}
        nights = zip(table["database"], table["night"], strict=True)
        return table.assign(subject=[subjects[database][night] for database, night in nights])

    def held_out_marks(self, model: str, held_out: pd.DataFrame) -> str:
        """Return the marks of a pooled model's result on all the nights that it held out of some databases."""
        return marks(*self.held_out_caveats(model, held_out))

    def held_out_caveats(self, model: str, held_out: pd.DataFrame) -> list[str]:
        """Return the caveats behind those marks, as cells of results.csv would name them."""
        tested: set[str] = set()
        others: set[str] = set()
        for database, nights in held_out.groupby("database")["night"].agg(set).items():
            for night, subject in self._unique_subjects(database).items():
                (tested if night in nights else others).add(subject)
        if self._held_out_tuning_subjects(model, held_out):
            return [OPTIMISTIC.name, people_caveats(tested, others)]
        databases = held_out["database"].unique()
        retuned = any(self.params.report.was_retuned(model, name, Protocol.DATABASE_LEFT_OUT) for name in databases)
        return [RETUNED.name if retuned else "", people_caveats(tested, others)]

    def _held_out_tuning_subjects(self, model: str, held_out: pd.DataFrame) -> bool:
        """Return whether a new split made a pooled model hold out source subjects who had helped to choose it."""
        source = self.params.source_database
        nights = held_out.loc[held_out["database"] == source, "night"]
        return bool(nights.isin(self.exposed[source]).any()) and source in self.params.pooled_chosen_on(model)

    def predictions_folder(self, experiment: Experiment) -> Path:
        if experiment.protocol is Protocol.DATABASE_LEFT_OUT:
            return paths.pooled_predictions(experiment.model, experiment.seed)
        if experiment.protocol.crosses_databases:
            return paths.predictions("transfer", experiment.model, experiment.trained_on)
        return paths.predictions("train", experiment.model, experiment.trained_on, experiment.seed)

    @cached_property
    def manifests(self) -> dict[str, Manifest]:
        return {name: read_manifest(paths.raw(name)) for name in self.params.databases}

    @cached_property
    def nights(self) -> dict[str, pd.DataFrame]:
        """Return each database's table of nights, as the resample stage wrote it."""
        return {name: read_nights(paths.signals(name)) for name in self.params.databases}

    @cached_property
    def exposed(self) -> dict[str, set[str]]:
        """Return each database's locked nights whose subjects were development subjects in an earlier split."""
        return {name: exposed_nights(read_roles(paths.splits(name))) for name in self.params.databases}

    @cached_property
    def searches(self) -> dict[str, Outcome]:
        return {name: load_outcome(paths.search(name)) for name in self.params.searches_in_use}

    def spec(self, model: str) -> Spec:
        """Return a model's spec, with any pick of its search."""
        entry = self.params.train.models[model]
        search = self.searches.get(entry.searched_by or "")
        return model_spec(self.params, model, search.pick.design_within(entry.budget) if search else None)

    def objectives(self, search: str) -> list[Objective]:
        """Return a search's objectives, without running any of the user's own."""
        return [Objective(name) for name in self.params.search_plans[search].objectives]

    def searched_subjects(self, search: str) -> int:
        """Return how many subjects a search scored its candidates on."""
        pick = self.searches[search].pick
        subjects = self.subjects(pick.database)
        return len({subjects[night] for fold in pick.folds for night in fold.test})

    @cached_property
    def results(self) -> pd.DataFrame:
        """Return the table of results as the predictions give it, whatever results.csv says."""
        return results_table(self.experiments, self._context, self.params.report)

    @cached_property
    def references(self) -> dict[str, References]:
        """Return what is known of each database's nights."""
        return {name: References.load(paths.references(name)) for name in self.params.databases}

    def notes(self, database: str) -> list[str]:
        """Return what reading a database assumed or left out."""
        return list(self.references[database].notes)

    @cached_property
    def clinical_rows(self) -> list[ResultRow]:
        """Return the results that are also given in a clinician's terms."""
        return for_clinicians(self.results)

    def predictions_of(self, row: ResultRow) -> Predictions:
        """Return the minutes of a result's first seed, with the AHI that its models' scales give each night."""
        experiment = self.experiment(row)
        records = [card.training for card in self.cards(experiment).values()]
        scales = {record.fold if isinstance(record, FoldRecord) else "1": record.ahi for record in records}
        return experiment_predictions(experiment, scales, self.references[row.tested_on])

    def adaptations(self, row: ResultRow) -> Iterator[tuple[str, NestedPredictions]]:
        """Yield the adaptations of a result's model by their number of subjects, which ends with all."""
        if row.protocol == Protocol.DATABASE_LEFT_OUT and self.params.transfer.adapt:
            for size in [*map(str, sorted(set(self.params.transfer.adapt.people))), paths.ALL_PEOPLE]:
                if (folder := paths.adapted(row.model, row.tested_on) / size).exists():
                    yield size, NestedPredictions.load(folder)

    @cached_property
    def clinical(self) -> pd.DataFrame:
        """Return the clinical figures as the predictions give them, whatever clinical.csv says."""
        rows = []
        for row in self.clinical_rows:
            name = (row.model, row.trained_on, row.tested_on, row.protocol)
            references, before = self.references[row.tested_on], self.predictions_of(row)
            rows += [(*name, "", *one) for one in clinical_figures(before, references, self.params.report)]
            for size, after in self.adaptations(row):
                figures = clinical_figures(after.predictions, references, self.params.report)
                figures += [*gains(after.predictions, before, self.params.report), *kept_steps(after)]
                shown = [one for one in figures if size == paths.ALL_PEOPLE or one.topic in OF_A_SAMPLE]
                rows += [(*name, size, *one) for one in shown]
        return pd.DataFrame(rows, columns=CLINICAL_COLUMNS)

    def figures_of(self, row: ResultRow, adapted_to: str = "") -> Figures:
        """Return a result's clinical figures, or those of its model after adapting to so many subjects."""
        name = [row.model, row.trained_on, row.tested_on, row.protocol, adapted_to]
        return Figures(self.clinical[(self.clinical[RESULT] == name).all(axis=1)])

    def _context(self, experiment: Experiment) -> Context:
        return Context(
            simulated=self.simulated(*experiment.databases),
            tuned_on_tested=experiment.tested_on in self.params.chosen_under(experiment.model, experiment.protocol),
            nights_in_full=self.nights_in_full(experiment.tested_on, experiment.signal) if self.has_signals else 0,
            retuned=self.params.report.was_retuned(experiment.model, experiment.tested_on, experiment.protocol),
            subjects=self.subjects(experiment.tested_on),
            exposed=self.exposed[experiment.tested_on],
        )

    def finished(self) -> list[Experiment]:
        """Return the experiments that were run."""
        return [experiment for experiment in self.experiments if experiment.status == OK]

    def seeds_of(self, row: ResultRow) -> list[Experiment]:
        """Return the experiments behind a row of results, one for each seed."""
        wanted = (RowName.parse(row.model).model, row.trained_on, row.tested_on, row.protocol)
        return [experiment for experiment in self.finished() if experiment.name == wanted]

    def experiment(self, row: ResultRow) -> Experiment:
        """Return the first seed's experiment behind a row of results."""
        return self.seeds_of(row)[0]

    def cards(self, experiment: Experiment) -> dict[Path, Card]:
        """Return the cards of the models that made an experiment's predictions, by their paths."""
        model, database, protocol = experiment.model, experiment.trained_on, experiment.protocol
        if protocol is Protocol.TRANSFER:
            found = paths.models("transfer", model, database).glob(f"{experiment.tested_on}/[!.]*.json")
        elif protocol is Protocol.DATABASE_LEFT_OUT:
            found = paths.pooled_model(model, experiment.seed).glob(f"{WITHOUT}/{experiment.tested_on}.json")
        else:
            trained_under = self.params.protocols(model)[database][0] if protocol is Protocol.CROSS else protocol
            found = paths.models("train", model, database, experiment.seed).glob(f"{trained_under}-*.json")
        return {path: read_card(path) for path in sorted(found)}

    def fold_records(self, experiment: Experiment) -> list[FoldRecord]:
        """Return the training record of each fold's model in an experiment."""
        records = (card.training for card in self.cards(experiment).values())
        return [record for record in records if isinstance(record, FoldRecord)]

    def simulated(self, *databases: str) -> bool:
        """Return whether any of these databases is simulated; with none named, whether any of the study's is."""
        return any(self.params.databases[name].simulated for name in databases or self.params.databases)

    def nights_in_full(self, database: str, signal: str) -> int:
        """Return how many nights with these signals the publisher has, which a partial mirror falls short of."""
        published = self.manifests[database].published_nights
        nights = self.nights[database]
        signals = signal.split("+")
        if set(signals) <= set(published):
            return int(min(published[name] for name in signals))
        return int((nights[signals].notna().all(axis=1) | (nights["excluded"] != "")).sum())
