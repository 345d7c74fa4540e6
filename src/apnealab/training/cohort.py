"""A database as one model sees it: the windows and roles of the nights that have the model's signals."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from apnealab.core.recording import Signal
from apnealab.core.seeds import generator
from apnealab.errors import NotTrainableError
from apnealab.evaluation.protocols import Fold, FoldRows, Protocol, is_development
from apnealab.models.spec import Inputs
from apnealab.signals.references import References
from apnealab.signals.stored_samples import StoredSignal
from apnealab.signals.window import Windows


@dataclass(frozen=True)
class Cohort:
    """The windows of a database's nights, and each night's assignments in the stratified splits."""

    database: str
    simulated: bool
    windows: Windows
    roles: pd.DataFrame
    references: References | None = None  # of at least these nights
    pseudonyms: Mapping[str, str] = field(default_factory=dict)  # of nights that have their owner's names
    most_trained: int | None = None  # subjects in a fold, for a learning curve

    @classmethod
    def cut(
        cls,
        database: str,
        simulated: bool,
        roles: pd.DataFrame,
        index: pd.DataFrame,
        signals_of: Callable[[str], Sequence[Signal]],
        inputs: Inputs,
        stored_at: Callable[[str], Sequence[StoredSignal]] | None = None,
    ) -> "Cohort":
        """Return the cohort of the nights in `roles`, from a labelled index of windows."""
        subjects = dict(zip(roles["night"], roles["subject"], strict=True))
        index = index[index["night"].isin(subjects)]
        index = index.assign(subject=index["night"].map(subjects))
        return cls(database, simulated, Windows.cut(index, signals_of, inputs.rate, inputs.window, stored_at), roles)

    @property
    def development_nights(self) -> list[str]:
        return list(self.roles.loc[is_development(self.roles), "night"])

    def only(self, nights: Collection[str]) -> "Cohort":
        """Return the cohort with only these nights' rows."""
        rows = self.windows.rows_of(nights)
        index = self.windows.index.iloc[rows].reset_index(drop=True)
        windows = replace(self.windows, index=index, starts=self.windows.starts[rows])
        return Cohort(self.database, self.simulated, windows, self.roles[self.roles["night"].isin(nights)])

    def in_memory(self) -> "Cohort":
        return replace(self, windows=replace(self.windows, samples=self.windows.all_samples()))

    def require_nights(self, inputs: Inputs) -> None:
        if self.roles.empty:
            raise NotTrainableError(f"no night of {self.database} at hand has {' and '.join(inputs.signals)}")

    def split(self, protocol: Protocol, seed: int, random_folds: int) -> list[FoldRows]:
        """Return the folds of a protocol. `seed` and `random_folds` serve only the one that mixes subjects."""
        splits = self._usable(protocol.splitter.split(self.roles, self.windows.index, seed, random_folds), protocol)
        return [self._with_fewer(split, self.most_trained, seed) for split in splits] if self.most_trained else splits

    def _with_fewer(self, split: FoldRows, count: int, seed: int) -> FoldRows:
        """Return a fold that trains on so many of its subjects. A larger number keeps those of a smaller one."""
        rows = self.windows.index.iloc[split.train]
        kept = generator(seed, "learning curve", split.fold.name).permutation(sorted(set(rows["subject"])))[:count]
        is_kept = rows["subject"].isin(kept).to_numpy()
        fold = replace(split.fold, train=list(rows.loc[is_kept, "night"].unique()))
        return FoldRows(fold, split.train[is_kept], split.test)

    def rows_of(self, folds: list[Fold], plan_name: str) -> list[FoldRows]:
        """Return the rows of folds that are no protocol's."""
        return self._usable([fold.rows_in(self.windows.index) for fold in folds], plan_name)

    def _usable(self, splits: list[FoldRows], plan_name: str) -> list[FoldRows]:
        """Return the folds that have someone to test. Each must have someone to train on."""
        usable = [split for split in splits if split.fold.test]
        if not usable or not all(split.fold.train for split in usable):
            raise NotTrainableError(f"the nights of {self.database} at hand cannot be split for {plan_name}")
        return usable
