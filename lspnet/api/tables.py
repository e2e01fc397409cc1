"""Tables for a statistics program: band power in physical units, by trial or by person."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.signal import welch

from lspnet.data.meaning.units import volts_in
from lspnet.data.trials import OWN_COLUMNS, Trials
from lspnet.errors import UsageError
from lspnet.grouping import numbered
from lspnet.pipeline import Pipeline

_WINDOW = 2.0  # seconds


def band_power(
    pipeline: Pipeline, trials: Trials, bands: Sequence[Sequence[float]]
) -> tuple[np.ndarray, list[str]]:
    """Integrate Welch's density from each band's lower edge to its upper one."""
    layout = pipeline.chain[-1].output
    n_window, unit = min(layout.shape[1], round(_WINDOW * layout.sfreq)), trials.spec.unit
    freqs = np.fft.rfftfreq(n_window, 1 / layout.sfreq)
    if np.ndim(bands) != 2 or np.shape(bands)[1] != 2:
        raise UsageError("bands takes pairs of hertz, as in [[8,13],[13,30]].")
    # Each bin counts by the share of its width that lies in the band.
    lows, highs = np.array(bands, float).T
    overlaps = np.minimum(freqs[:, None] + freqs[1] / 2, highs) - np.maximum(
        freqs[:, None] - freqs[1] / 2, lows
    )
    members = overlaps.clip(0) / freqs[1]
    members[[0, -1] if n_window % 2 == 0 else 0] *= 2  # these bins are half as wide
    for low, high in bands:
        if high - low < freqs[1] / 2 or high > layout.sfreq / 2 or high < 2 * freqs[1]:
            raise UsageError(
                f"These trials do not resolve {low:g}–{high:g} Hz: their spectrum has steps of "
                f"{freqs[1]:.3g} Hz, up to {layout.sfreq / 2:g} Hz. Change bands."
            )
    if trials.spec.types:
        raise UsageError("physical=true is for scalp EEG. Pick that with data.channels.")
    scale = (1e6 * volts_in(unit) if unit else 1) ** 2 * freqs[1]
    signals = (pipeline.transform(batch).astype(float) for batch in trials.batches())
    powers = [welch(x, layout.sfreq, nperseg=n_window)[1] @ members * scale for x in signals]
    titles = [
        f"{name}: {low:g}–{high:g} Hz, power ({'µV' if unit else 'unit'}²)"
        for name in layout.ch_names
        for low, high in bands
    ]
    return np.concatenate(powers).reshape(len(trials), -1), titles


def _users_columns(trials: Trials) -> dict[str, np.ndarray]:
    """Return their columns, without the entries of an .npz that `Trials` has already."""
    known = {"y": trials.y, "subject_": trials.subjects, "session_": trials.sessions}
    known |= dict.fromkeys(("sfreq", "tmin", "unit"), np.zeros(len(trials)))

    def is_repeated(title: str) -> bool:
        if title not in known:
            return title in (*OWN_COLUMNS, "label") or ":" in title
        ours, theirs = numbered(known[title]), numbered(trials.table[title])
        return bool(ours.max() == theirs.max() == numbered(ours, theirs).max())

    return {title: column for title, column in trials.table.items() if not is_repeated(title)}


def feature_table(trials: Trials, values: np.ndarray, titles: list[str], per: str) -> pd.DataFrame:
    """By subject, a row is the mean of one person's trials of one class, with their columns."""
    ids = pd.DataFrame({"subject": trials.subjects, "label": trials.target.shown(trials.y)})
    features = pd.DataFrame(values, columns=titles)
    if per == "trial":
        return pd.concat([ids, features], axis=1).rename_axis("trial").reset_index()
    if "" in trials.subjects:
        raise UsageError(
            "per=subject needs a subject id for every trial. Set data.subject_pattern."
        )
    keys = [ids.subject, ids.label] if trials.class_names else [ids.subject]
    columns = ids.assign(**_users_columns(trials))
    groups = columns.groupby([key.to_numpy() for key in keys], sort=False)
    own = groups.first().loc[:, groups.nunique().max() <= 1].assign(n_trials=groups.size())
    means = features.groupby([key.to_numpy() for key in keys], sort=False).mean()
    return pd.concat([own, means], axis=1).reset_index(drop=True)


def long_table(wide: pd.DataFrame, n_features: int, ch_names: Sequence[str]) -> pd.DataFrame:
    """Give each value in the last ``n_features`` columns a row, as mixed models want it."""
    ids, features = wide.iloc[:, :-n_features], wide.iloc[:, -n_features:]
    parts = [title.partition(": ") for title in features]
    names = [(a, b) if a in ch_names and b else ("", a + colon + b) for a, colon, b in parts]
    added = pd.DataFrame(names * len(wide), columns=["channel", "feature"])
    ids = ids.rename(columns={title: f"{title}_" for title in (*added, "value")})
    repeated = ids.loc[ids.index.repeat(n_features)].reset_index(drop=True)
    return pd.concat([repeated, added.assign(value=features.to_numpy().ravel())], axis=1)
