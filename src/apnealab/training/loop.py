"""The one training loop. A learner compiles its step once, for all its folds, members and epochs."""

import copy
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import optax
from flax import nnx
from jax import Array
from tqdm import tqdm

from apnealab.core.progress import progress
from apnealab.errors import NotTrainableError
from apnealab.models.family import Batch, NetworkDesign, Weights
from apnealab.models.nn.layers import BatchNorm, Network, load_weights, weights_of
from apnealab.models.nn.runtime import compile_for_training
from apnealab.models.prediction import NetworkPredictor
from apnealab.models.spec import Inputs, Recipe, Spec
from apnealab.signals.window import Windows
from apnealab.training.checkpoints import Checkpoint
from apnealab.training.learner import Fit, Learner

WARM_UP_SHARE = 0.1  # of a cosine schedule
STEPS_AHEAD = 32  # between two readings of the losses, each of which leaves a GPU idle
REGATHERED_WINDOWS = 8192  # at most
# The trained weights, the other variables and the optimizer's moments, as one flat list. As a tree, they would take
# JAX as long to walk at each call as a small network's step takes to run.
State = list[Array]

NORMS = (BatchNorm, nnx.BatchNorm)


@dataclass
class _Run:
    """How far one network's training has come: with its random stream, all that it needs to go on."""

    state: State
    losses: np.ndarray  # [epoch, step]
    order: np.ndarray  # the rows of the present epoch, as [step, window]
    steps_done: int = 0

    def add_losses(self, losses: list[Array]) -> None:
        """Count these steps as done."""
        values = np.array(jax.device_get(losses))
        if not np.isfinite(values).all():
            raise NotTrainableError("training diverged")
        self.losses.flat[self.steps_done : self.steps_done + len(values)] = values
        self.steps_done += len(values)

    def as_arrays(self) -> dict[str, np.ndarray]:
        arrays = {"losses": self.losses, "order": self.order, "steps_done": np.array(self.steps_done)}
        for place, leaf in enumerate(self.state):
            arrays[str(place)] = np.asarray(jax.random.key_data(leaf) if _is_key(leaf) else leaf)
        return arrays

    def restore(self, arrays: dict[str, np.ndarray]) -> None:
        self.losses, self.order, self.steps_done = arrays["losses"], arrays["order"], int(arrays["steps_done"])
        for place, leaf in enumerate(self.state):
            saved = jax.numpy.array(arrays[str(place)])
            if _is_key(leaf):
                saved = jax.random.wrap_key_data(saved, impl=jax.random.key_impl(leaf))
            self.state[place] = saved


def _is_key(leaf: Array) -> bool:
    """Return whether an array is a key of JAX's random numbers, as dropout has one."""
    return isinstance(leaf, Array) and bool(jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key))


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
            losses = optax.sigmoid_binary_cross_entropy(network(batch.windows), batch.labels)
            _, updated_others = nnx.state(network, self._trained, ...)
            return (losses * batch.counted).sum() / batch.counted.sum(), updated_others

        (loss, others), gradients = jax.value_and_grad(loss_of, has_aux=True)(trained)
        updates, moments = self._optimizer.update(gradients, moments, trained)
        trained = jax.tree.map(lambda weight, update: weight - rate * update, trained, updates)
        return jax.tree.leaves((trained, others, moments)), loss

    def begin(self, network: Network) -> State:
        """Return the state from which a network's training starts."""
        trained, others = nnx.state(network, self._trained, ...)
        return jax.tree.leaves((trained, others, self._begin(trained)))

    def update(self, network: Network, state: State) -> None:
        """Give a network the weights that its training has reached."""
        trained, others, _moments = jax.tree.unflatten(self._layout, state)
        nnx.update(network, trained, others)

    def _fit(self, windows: Windows, labels: np.ndarray, rows: np.ndarray, rng: np.random.Generator, title: str) -> Fit:
        epochs, members = self.recipe.epochs, self.spec.members
        # Whole batches only, so that there is one shape to compile; the last is filled from the epoch's start.
        updates = math.ceil(len(rows) / (self.recipe.batch * self._span))
        steps = updates * (self.recipe.batch // self._batch)
        weights: Weights = {}
        losses = np.zeros((members, epochs, steps))
        with progress(title, losses.size, "step", disable=not title) as bar:
            for member in range(members):
                network = self._first_network(member, rng)
                run = _Run(self.begin(network), np.zeros((epochs, steps)), np.zeros((steps, self._batch), int))
                self._train(run, windows, labels, rows, rng, bar)
                losses[member] = run.losses
                self.update(network, run.state)
                if self._regather:
                    sample = run.order[: math.ceil(REGATHERED_WINDOWS / self._batch)]
                    prepared = (self.design.prepare(windows.gather(chosen), self.spec.inputs) for chosen in sample)
                    self._regather(network, prepared)
                weights |= weights_of(network, str(member))
        by_epoch = losses.mean(axis=(0, 2)).round(6).tolist()
        return Fit(
            weights, members * self.parameters, by_epoch, epochs * updates, _by_quarter(losses.mean(axis=0).ravel())
        )

    def _train(
        self,
        run: _Run,
        windows: Windows,
        labels: np.ndarray,
        rows: np.ndarray,
        rng: np.random.Generator,
        bar: tqdm,
    ) -> None:
        """Take a run to its last step, from where a killed job left it if one did."""
        checkpoint = Checkpoint(self.spec, rng)
        if saved := checkpoint.restore():
            run.restore(saved)
            bar.update(run.steps_done)
        steps = len(run.order)
        rates = learning_rates(self.recipe, steps)
        while run.steps_done < run.losses.size:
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
            run.add_losses(losses)
            if checkpoint.should_save(finished=run.steps_done == run.losses.size):
                checkpoint.save(run.as_arrays())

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
    span = design.epochs_predicted(inputs)
    minutes = windows.minutes
    offsets = np.arange(span) - span // 2
    # A night's rows are its minutes in order, so a neighbour from another night has the wrong minute.
    neighbours = np.clip(rows[:, None] + offsets, 0, len(labels) - 1)
    counted = minutes[neighbours] == minutes[rows, None] + offsets
    batch = Batch(windows.gather(rows), labels[neighbours].astype(np.float32), counted.astype(np.float32))
    return design.augment(batch, inputs, rng)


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


def _by_quarter(losses: np.ndarray) -> list[float]:
    return [round(float(part.mean()), 6) for part in np.array_split(losses, 4) if len(part)]


def _optimizer(recipe: Recipe, accumulate: int) -> Any:
    adam = optax.flatten(optax.scale_by_adam())  # one vector compiles much faster than a tree of them
    if recipe.weight_decay:
        adam = optax.chain(adam, optax.add_decayed_weights(recipe.weight_decay, _kernels_only))
    return optax.MultiSteps(adam, accumulate) if accumulate > 1 else adam


def _kernels_only(weights: Any) -> Any:
    return jax.tree.map_with_path(lambda path, _: "kernel" in jax.tree_util.keystr(path), weights)


def dropout_feeds_a_norm(network: Network) -> bool:
    """Return whether a batch norm may follow a dropout.

    Within one layer of the trunk the order is unknown, so there it may.
    """
    dropped = False
    for layer in network.trunk.layers:
        parts = [part for _, part in nnx.iter_graph(layer)] if isinstance(layer, nnx.Module) else []
        dropped |= any(isinstance(part, nnx.Dropout) and part.rate > 0 for part in parts)
        if dropped and any(isinstance(part, NORMS) for part in parts):
            return True
    return False


class Regatherer:
    """Sets a network's norm statistics anew. It is compiled once, for all of the template's shape."""

    def __init__(self, template: Network) -> None:
        template = nnx.clone(template)
        template.set_attributes(nnx.Dropout, deterministic=True)
        for _, part in nnx.iter_graph(template):
            if isinstance(part, NORMS):
                part.momentum = 0  # so that it holds the last batch's statistics alone
        graph = nnx.graphdef(template)

        def statistics_of(state: nnx.State, windows: Array) -> nnx.State:
            network = nnx.merge(graph, state, copy=True)
            network(windows)
            return nnx.state(network, nnx.BatchStat)

        self._statistics_of = compile_for_training(statistics_of)

    def __call__(self, network: Network, batches: Iterable[np.ndarray]) -> None:
        """Give each norm its mean statistics over these batches of prepared windows."""
        state = nnx.state(network)
        found = [self._statistics_of(state, windows) for windows in batches]
        nnx.update(network, jax.tree.map(lambda *values: np.mean(values, axis=0), *found))
