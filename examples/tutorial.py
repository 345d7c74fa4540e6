"""The code of docs/tutorial.md. It takes the database as an argument, and is HuGCDN without one."""

import sys

import matplotlib.pyplot as plt
import numpy as np
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import apnealab

source, name = sys.argv[1:] or ("hugcdn", "D7")

database = apnealab.open_database(source)
night = database[name]
spo2 = night.signals["spo2"]
print(f"{len(database)} nights; {night.labels.sum()} of {night.name}'s {len(night.labels)} minutes are apnea")

probabilities = apnealab.load_model("apnealab-spo2").predict(night)

figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(10, 4))
top.plot(np.arange(len(spo2.values)) / spo2.rate / 60, np.where(spo2.valid, spo2.values, np.nan), linewidth=0.5)
top.set(ylabel="SpO2, %")
bottom.stairs(night.labels, fill=True, alpha=0.3, label="scorer")
bottom.stairs(probabilities, label="apnealab-spo2")
bottom.set(xlabel="minutes", ylabel="apnea")
bottom.legend()
figure.savefig("night.png")


def swings(windows):
    """From [minute, signal, sample] to how much SpO2 moves in each half-minute of the window."""
    parts = windows[:, 0].reshape(len(windows), 6, -1)
    return np.log1p(np.hstack([parts.std(axis=2), np.ptp(parts, axis=2)]))


mine = make_pipeline(FunctionTransformer(swings), StandardScaler(), LogisticRegression())
print(apnealab.compare({"mine": mine, "lda": "lda"}, database, protocol="development", window_s=180))

weights = {f"apnea x{n}": clone(mine).set_params(logisticregression__class_weight={1: n}) for n in (1, 2, 4)}
tuning = apnealab.compare(weights, database, protocol="development")
best = tuning.rows.query("fold == 'all'").sort_values("kappa")["model"].iloc[-1]

trees = apnealab.Family("oximetry_features", design={"classifier": "boosted-trees", "trees": 20})
model = apnealab.fit_model(trees, database, tuning.folds["night"].unique(), window_s=900)
model.save("trees")

methods = {"mine": weights[best], "trees": model, "ann": "ann", "desaturation-3": "desaturation-3"}
comparison = apnealab.compare(methods, database, protocol="locked", seeds=3)
gap = comparison.difference("mine", "ann")
print(f"mine less ann: {gap.value:+.3f} ({gap.low:+.3f} to {gap.high:+.3f}), p = {gap.p_value:.3f}")

comparison.table().to_latex("table.tex", index=False, escape=True)
comparison.plot().savefig("ranking.pdf")
comparison.predictions.to_csv("predictions.csv", index=False)
