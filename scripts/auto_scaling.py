"""experiment=auto on pure noise: its score, and its time for 2,000 and for 20,000 trials."""

import time

import numpy as np

from lspnet import TimeFrequencyClassifier
from lspnet.evaluation.metrics import scores


def measure(n_trials: int) -> float:
    rng = np.random.default_rng(0)
    x = rng.standard_normal((n_trials, 8, 128), dtype=np.float32)
    y, n_train = rng.integers(2, size=n_trials), n_trials * 4 // 5
    start = time.perf_counter()
    classifier = TimeFrequencyClassifier(128, experiment="auto").fit(x[:n_train], y[:n_train])
    area = scores(y[n_train:], classifier.predict_proba(x[n_train:]))["roc_auc"]
    seconds = time.perf_counter() - start
    print(f"{n_trials} trials: ROC-AUC {area:.3f} in {seconds:.1f} s")
    return seconds


if __name__ == "__main__":
    measure(200)  # warms up
    few, many = measure(2000), measure(20000)
    print(f"Ten times the trials take {many / few:.1f} times as long.")
