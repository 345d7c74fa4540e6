"""Thompson et al. 2023's comparisons: a classical classifier on a window's raw ECG samples."""

import numpy as np

from apnealab.models.classifiers import ClassifierDesign
from apnealab.models.family import require_signal
from apnealab.models.spec import Inputs
from apnealab.models.transforms import centre


class Design(ClassifierDesign):
    """The samples are the features. With `centre`, each window first loses its mean."""

    centre: bool = False

    def check(self, inputs: Inputs) -> None:
        require_signal(inputs, "ecg")

    def prepare(self, windows: np.ndarray, inputs: Inputs) -> np.ndarray:
        return centre(windows[:, 0]) if self.centre else windows[:, 0]
