"""The one training loop. A learner compiles its step once, for all its folds, members and epochs."""

import copy
import math
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import optax
import pandas as pd
from flax import nnx
from jax import Array
from tqdm import tqdm

from apnealab.core.log import log
from apnealab.core.progress import progress
from apnealab.errors import ApnealabError, NotTrainableError
from apnealab.models.family import Batch, NetworkDesign, Weights
from apnealab.models.nn.layers import Network, load_weights, weights_of
from apnealab.models.nn.runtime import compile_for_training
from apnealab.models.prediction import NetworkPredictor
from apnealab.models.spec import Inputs, Recipe, Spec
from apnealab.signals.window import Windows
from apnealab.training.checkpoints import Checkpoint
from apnealab.training.learner import Fit, Learner
from apnealab.training.norm_statistics import REGATHERED_WINDOWS, Regatherer, dropout_feeds_a_norm
from apnealab.training.run import Run, State

WARM_UP_SHARE = 0.1  # of a cosine schedule
STEPS_AHEAD = 32  # between two readings of the losses, each of which leaves a GPU idle


class NetworkLearner(Learner):
    """Trains a network with Adam. With `freeze_trunk`, only the output layer learns."""

    def __init__(self, spec: Spec, design: NetworkDesign, freeze_trunk: bool = False) -> None:
        super().__init__(spec, design, NetworkPredictor(spec, design))
        if spec.recipe is None:
            raise ValueError("a network needs a recipe")
        self.design = design
        self.recipe = spec.recipe
        self._start: Weights | None = None
        self._keep_output = False
        self._batch = self.recipe.step_batch
        self._span = design.epochs_predicted(spec.inputs)
        self._trained = nnx.All(nnx.Param, lambda path, _: path[0] == "output" or not freeze_trunk)
        self._optimizer = _optimizer(self.recipe, accumulate=self.recipe.batch // self._batch)

        self._template = design.build(spec.inputs, np.random.default_rng(0))
        self.parameters = sum(leaf.size for leaf in jax.tree.leaves(nnx.state(self._template, nnx.Param)))
        self._template.train()
        if freeze_trunk:
            self._template.trunk.eval()
        self._training_graph = nnx.split(self._template, self._trained, ...)[0]
        trained, others = nnx.state(self._template, self._trained, ...)
        self._layout = jax.tree.structure((trained, others, jax.eval_shape(self._optimizer.init, trained)))
        self._begin = compile_for_training(self._optimizer.init)
        self.step = compile_for_training(self._step, donate=(0,))
        self._validate = compile_for_training(self._unseen_loss)
        regathers = not freeze_trunk and dropout_feeds_a_norm(self._template)
        self._regather = Regatherer(self._template) if regathers else None

    def starting_from(self, weights: Weights, keep_output: bool = False) -> "NetworkLearner":
        """Return a learner that shares this one's compiled step, and takes its trunk from `weights`."""
        learner = copy.copy(self)
        learner._start = weights
        learner._keep_output = keep_output
        return learner

    def for_epochs(self, epochs: int) -> "NetworkLearner":
        """Return a learner that shares this one's compiled step, and trains for so many epochs."""
        learner = copy.copy(self)
        learner.recipe = self.recipe.model_copy(update={"epochs": epochs})
        return learner

    def alone(self) -> "NetworkLearner":
        learner = copy.copy(self)  # which shares the compiled step
        learner.spec = self.spec.model_copy(update={"members": 1})
        learner.predict = NetworkPredictor(learner.spec, self.design) if self.spec.members > 1 else self.predict
        return learner

    def _step(self, state: State, batch: Batch, rate: Array) -> tuple[State, Array]:
        trained, others, moments = jax.tree.unflatten(self._layout, state)

        def loss_of(trained: Any) -> tuple[Array, Any]:
            network = nnx.merge(self._training_graph, trained, others, copy=True)
            loss = self._summed_loss(network, batch) / batch.counted.sum()
            _, updated_others = nnx.state(network, self._trained, ...)
            return loss, updated_others

        (loss, others), gradients = jax.value_and_grad(loss_of, has_aux=True)(trained)
        updates, moments = self._optimizer.update(gradients, moments, trained)
        trained = jax.tree.map(lambda weight, update: weight - rate * update, trained, updates)
        return jax.tree.leaves((trained, others, moments)), loss

    def _summed_loss(self, network: Network, batch: Batch) -> Array:
        losses = self.design.loss(network(batch.windows), batch.labels)  # type: ignore[arg-type]
        if losses.shape != batch.labels.shape:
            raise ApnealabError(f"the family {self.spec.family}: `loss` must keep the shape of the labels")
        return (losses * batch.counted).sum()

    def _unseen_loss(self, state: State, batch: Batch) -> Array:
        network = nnx.merge(self._training_graph, *jax.tree.unflatten(self._layout, state)[:2], copy=True)
        network.eval()
        return self._summed_loss(network, batch)

    def begin(self, network: Network) -> State:
        """Return the state from which a network's training starts."""
        trained, others = nnx.state(network, self._trained, ...)
        return jax.tree.leaves((trained, others, self._begin(trained)))

    def update(self, network: Network, state: State) -> None:
        """Give a network the weights that its training has reached."""
        trained, others, _moments = jax.tree.unflatten(self._layout, state)
        nnx.update(network, trained, others)

    def _fit(self, windows: Windows, labels: np.ndarray, rows: np.ndarray, rng: np.random.Generator, title: str) -> Fit:
        rows, unseen = _set_aside(windows, labels, rows, self.recipe.validation_share, rng)
        # Whole batches only, so that there is one shape to compile; the last is filled from the epoch's start.
        steps_per_update = self.recipe.batch // self._batch
        shape = self.recipe.epochs, steps_per_update * math.ceil(len(rows) / (self.recipe.batch * self._span))
        weights: Weights = {}
        runs = []
        with progress(title, self.spec.members * math.prod(shape), "step", disable=not title) as bar:
            for member in range(self.spec.members):
                network = self._first_network(member, rng)
                runs.append(
                    run := Run(self.begin(network), np.full(shape, np.nan), np.zeros((shape[1], self._batch), int))
                )
                self._train(run, windows, labels, (rows, unseen), rng, bar)
                self.update(network, run.state)
                if self._regather:
                    sample = run.order[: math.ceil(REGATHERED_WINDOWS / self._batch)]
                    prepared = (self.design.prepare(windows.gather(chosen), self.spec.inputs) for chosen in sample)
                    self._regather(network, prepared)
                weights |= weights_of(network, str(member))
        longest = max(run.steps_done for run in runs)  # members may stop at different epochs
        by_step = np.nanmean([run.losses.flat[:longest] for run in runs], axis=0)
        return Fit(
            weights,
            self.spec.members * self.parameters,
            losses=by_step.reshape(-1, shape[1]).mean(axis=1).round(6).tolist(),
            updates=longest // steps_per_update,
            loss_by_quarter=[round(float(part.mean()), 6) for part in np.array_split(by_step, 4) if len(part)],
            validation_losses=pd.DataFrame([run.validation for run in runs]).mean().round(6).tolist(),
            validation_nights=list(windows.index["night"].iloc[unseen].unique()),
        )

    def _train(
        self,
        run: Run,
        windows: Windows,
        labels: np.ndarray,
        sides: tuple[np.ndarray, np.ndarray],
        rng: np.random.Generator,
        bar: tqdm,
    ) -> None:
        """Take a run to its end, from where any killed job left it. `sides` are the rows to train and validate."""
        checkpoint = Checkpoint(self.spec, rng)
        if saved := checkpoint.restore():
            run.restore(saved)
            bar.update(run.steps_done)
        (rows, unseen), steps = sides, len(run.order)
        rates = learning_rates(self.recipe, steps)
        while not run.is_finished(self.recipe.patience):
            epoch, first_step = divmod(run.steps_done, steps)
            if first_step == 0:
                run.order = np.resize(rng.permutation(rows), run.order.shape)
            stretch = slice(first_step, first_step + STEPS_AHEAD)
            losses = []
            batches = self._batches(windows, labels, run.order[stretch], rng)
            for batch, rate in zip(batches, rates[epoch, stretch], strict=True):
                run.state, loss = self.step(run.state, batch, rate)
                losses.append(loss)
                bar.update()
            latest, ends_epoch = run.add_losses(losses), run.steps_done % steps == 0
            if ends_epoch and len(unseen):
                run.add_validation(self._validation_loss(run.state, windows, labels, unseen))
            validated = "".join(f", validation {loss:.3f}" for loss in run.validation[-1:])
            bar.set_postfix_str(f"loss {latest:.3f}{validated}", refresh=False)
            if ends_epoch and not bar.disable:
                log.debug(f"{bar.desc}: epoch {epoch + 1}, loss {run.losses[epoch].mean():.3f}{validated}")
            if checkpoint.should_save(finished=run.is_finished(self.recipe.patience)):
                checkpoint.save(run.as_arrays())
        if self.recipe.patience:
            run.go_back_to_best()

    def _validation_loss(self, state: State, windows: Windows, labels: np.ndarray, rows: np.ndarray) -> float:
        rows = rows[:: self._span]  # a stretch answers for its neighbours
        total = count = 0.0
        for start in range(0, len(rows), self._batch):
            chosen = rows[start : start + self._batch]
            batch = labelled_batch(self._span, windows, labels, np.resize(chosen, self._batch))
            batch.counted[len(chosen) :] = 0
            prepared = batch._replace(windows=self.design.prepare(batch.windows, self.spec.inputs))
            total, count = total + self._validate(state, prepared), count + batch.counted.sum()
        return float(total / count)

    def _first_network(self, member: int, rng: np.random.Generator) -> Network:
        network = self.design.build(self.spec.inputs, rng)
        if self._start is not None:
            load_weights(network.trunk, self._start, f"{member}/trunk")
            if self._keep_output:
                load_weights(network.output, self._start, f"{member}/output")
        return network

    def _batches(
        self, windows: Windows, labels: np.ndarray, order: np.ndarray, rng: np.random.Generator
    ) -> Iterator[Batch]:
        for rows in order:
            batch = augmented_batch(self.design, self.spec.inputs, windows, labels, rows, rng)
            yield batch._replace(windows=self.design.prepare(batch.windows, self.spec.inputs))


def augmented_batch(
    design: NetworkDesign,
    inputs: Inputs,
    windows: Windows,
    labels: np.ndarray,
    rows: np.ndarray,
    rng: np.random.Generator,
) -> Batch:
    """Return the batch around these rows, augmented and not yet prepared."""
    return design.augment(labelled_batch(design.epochs_predicted(inputs), windows, labels, rows), inputs, rng)


def labelled_batch(span: int, windows: Windows, labels: np.ndarray, rows: np.ndarray) -> Batch:
    """Return these rows' windows, each with the labels of `span` epochs around its own."""
    minutes = windows.minutes
    offsets = np.arange(span) - span // 2
    # A night's rows are its minutes in order, so a neighbour from another night has the wrong minute.
    neighbours = np.clip(rows[:, None] + offsets, 0, len(labels) - 1)
    counted = minutes[neighbours] == minutes[rows, None] + offsets
    return Batch(windows.gather(rows), labels[neighbours].astype(np.float32), counted.astype(np.float32))


def _set_aside(
    windows: Windows, labels: np.ndarray, rows: np.ndarray, share: float | None, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows that train, and those of a share of the subjects, who are spread from healthy to sick."""
    if not share:
        return rows, rows[:0]
    subjects = windows.index["subject"].to_numpy()[rows]
    by_burden = pd.Series(labels[rows]).groupby(subjects).mean().sort_values(kind="stable").index
    if len(by_burden) < 2:
        raise NotTrainableError("`validation_share` needs two training subjects")
    count = min(max(round(share * len(by_burden)), 1), len(by_burden) - 1)
    is_unseen = np.isin(subjects, [rng.choice(part) for part in np.array_split(by_burden.to_numpy(), count)])
    return rows[~is_unseen], np.unique(rows[is_unseen])


def learning_rates(recipe: Recipe, steps: int) -> np.ndarray:
    """Return the learning rates, as [epoch, step].

    The rate is an argument of the step, so that the length of a fold is not compiled in.
    """
    done = np.arange(recipe.epochs * steps).reshape(recipe.epochs, steps)
    factors: np.ndarray = np.ones(done.shape)
    if recipe.schedule == "step":
        factors = recipe.drop_factor ** (done // (recipe.drop_every * steps))
    elif recipe.schedule == "cosine":
        warm_up = np.minimum((done + 1) / (WARM_UP_SHARE * done.size), 1)
        factors = warm_up * (1 + np.cos(np.pi * done / done.size)) / 2
    return (recipe.learning_rate * factors).astype(np.float32)


def _optimizer(recipe: Recipe, accumulate: int) -> Any:
    adam = optax.flatten(optax.scale_by_adam())  # one vector compiles much faster than a tree of them
    if recipe.weight_decay:
        adam = optax.chain(adam, optax.add_decayed_weights(recipe.weight_decay, _kernels_only))
    return optax.MultiSteps(adam, accumulate) if accumulate > 1 else adam


def _kernels_only(weights: Any) -> Any:
    return jax.tree.map_with_path(lambda path, _: "kernel" in jax.tree_util.keystr(path), weights)
