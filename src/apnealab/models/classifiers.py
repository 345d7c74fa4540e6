"""scikit-learn's classifiers, trained by it and stored as plain arrays.

Pickles run code when they load and break between versions. Each classifier's fitted numbers are therefore
copied out, and applied here.
"""

import warnings
from typing import Any, Literal

import numpy as np
from scipy.special import expit, logit

from apnealab.core.settings import Count
from apnealab.models.family import ClassicalDesign, Weights

LEAF = -1


class ClassifierDesign(ClassicalDesign):
    """Fits one of scikit-learn's classifiers to standardised features. A family adds the features."""

    classifier: Literal["lda", "logistic", "svm", "ann", "bagged-trees", "boosted-trees", "random-forest"]
    trees: Count = 100
    epochs: Count = 60  # of the ANN, at most
    subsample: Count | None = None

    def most_rows(self) -> int | None:
        return self.subsample

    def draws_at_random(self) -> bool:
        return self.subsample is not None or self.classifier not in ("lda", "logistic", "svm")

    def estimator(self, seed: int, features: int) -> Any:
        """Return the classifier, not yet fitted, for this number of features."""
        # Only training needs it.
        from sklearn import discriminant_analysis, ensemble, linear_model, neural_network, svm, tree

        match self.classifier:
            case "lda":
                return discriminant_analysis.LinearDiscriminantAnalysis(solver="lsqr", shrinkage=1e-3)
            case "logistic":
                return linear_model.LogisticRegression(max_iter=1000)
            case "svm":
                return svm.SVC(kernel="rbf", gamma=1 / features)
            case "ann":
                return neural_network.MLPClassifier((16,), alpha=0.01, max_iter=self.epochs, random_state=seed)
            case "bagged-trees":
                pruned = tree.DecisionTreeClassifier(min_samples_leaf=20)
                return ensemble.BaggingClassifier(pruned, self.trees, max_samples=0.5, random_state=seed)
            case "boosted-trees":
                return ensemble.GradientBoostingClassifier(
                    n_estimators=self.trees, learning_rate=0.05, max_depth=4, min_samples_leaf=20,
                    subsample=0.5, max_features="sqrt", random_state=seed,
                )  # fmt: skip
        return ensemble.RandomForestClassifier(self.trees, criterion="gini", random_state=seed)

    def fit(self, features: np.ndarray, labels: np.ndarray, rng: np.random.Generator) -> Weights:
        from sklearn.exceptions import ConvergenceWarning

        scaling = {"input/mean": features.mean(axis=0), "input/spread": features.std(axis=0) + 1e-6}
        estimator = self.estimator(int(rng.integers(2**31)), features.shape[1])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # the ANN's epochs are a budget, not a failure
            estimator.fit(scale(scaling, features), labels)
        return scaling | self.export(estimator)

    def export(self, fitted: Any) -> Weights:
        """Return the numbers of a fitted classifier that `predict` needs."""
        match self.classifier:
            case "lda" | "logistic":
                return {"coefficients": fitted.coef_[0], "intercept": fitted.intercept_}
            case "svm":
                vectors = fitted.support_vectors_.astype(np.float32)
                return {"vectors": vectors, "coefficients": fitted.dual_coef_[0], "intercept": fitted.intercept_}
            case "ann":
                (hidden, output), (hidden_bias, bias) = fitted.coefs_, fitted.intercepts_
                return {"hidden": hidden, "hidden_bias": hidden_bias, "coefficients": output[:, 0], "intercept": bias}
            case "boosted-trees":
                trees = [stage.tree_ for stage in fitted.estimators_[:, 0]]
                values = [fitted.learning_rate * tree.value[:, 0, 0] for tree in trees]
                return _export_trees(trees, values) | {"intercept": logit(fitted.init_.class_prior_[1:])}
        trees = [member.tree_ for member in fitted.estimators_]
        return _export_trees(trees, [tree.value[:, 0, -1] / len(trees) for tree in trees])

    def predict(self, weights: Weights, features: np.ndarray) -> np.ndarray:
        x = scale(weights, features)
        match self.classifier:
            case "bagged-trees" | "random-forest":
                return np.clip(_sum_leaves(weights, x), 0, 1)
            case "boosted-trees":
                return expit(_sum_leaves(weights, x) + weights["intercept"])
            case "ann":
                x = np.maximum(x @ weights["hidden"] + weights["hidden_bias"], 0)
            case "svm":  # its margin stands in for log-odds
                vectors = weights["vectors"]
                distances = (x**2).sum(1, keepdims=True) - 2 * x @ vectors.T + (vectors**2).sum(1)
                x = np.exp(-distances / x.shape[1])
        return expit(x @ weights["coefficients"] + weights["intercept"])


def scale(weights: Weights, features: np.ndarray) -> np.ndarray:
    """Return the features, standardised by the mean and the spread that they had in training."""
    return ((features - weights["input/mean"]) / weights["input/spread"]).astype(np.float32)


def _export_trees(trees: list[Any], values: list[np.ndarray]) -> Weights:
    """Return all trees' nodes in one list. A leaf's `threshold` holds its value."""
    roots = np.cumsum([0] + [tree.node_count for tree in trees[:-1]])
    children, thresholds = [], []
    for tree, root, value in zip(trees, roots, values, strict=True):
        is_leaf = tree.children_left == LEAF
        pairs = np.column_stack([tree.children_left, tree.children_right]) + root
        children.append(np.where(is_leaf[:, None], LEAF, pairs))
        thresholds.append(np.where(is_leaf, value, tree.threshold))
    return {
        "roots": roots.astype(np.int32),
        "children": np.concatenate(children).astype(np.int32),
        "feature": np.concatenate([tree.feature for tree in trees]).astype(np.int32),
        "threshold": np.concatenate(thresholds),
    }


def _sum_leaves(weights: Weights, x: np.ndarray) -> np.ndarray:
    """Return for each row of features the sum of the leaves that it reaches. All rows descend all trees together."""
    children, threshold = weights["children"], weights["threshold"]
    trees = len(weights["roots"])
    nodes = np.tile(weights["roots"], len(x))
    moving = np.flatnonzero(children[nodes, 0] != LEAF)
    while len(moving):
        at = nodes[moving]
        goes_right = x[moving // trees, weights["feature"][at]] > threshold[at]
        nodes[moving] = children[at, goes_right.astype(int)]
        moving = moving[children[nodes[moving], 0] != LEAF]
    return threshold[nodes].reshape(len(x), trees).sum(axis=1)
