"""What a model's weights have seen, beside the training trials of the split that tests it."""

from typing import Any, NamedTuple

import numpy as np

from lspnet.data.seen import Seen


class Origin(NamedTuple):
    seen: Seen = Seen(is_complete=True)
    doubt: str | None = None  # says which part of that is unknown

    def n_seen(self, versions: list[Any], rows: np.ndarray) -> int:
        """Count those trials that it was trained on, in any of these versions of their samples."""
        if not len(self.seen.hashes):
            return 0
        return int(np.any([self.seen.holds(x, rows) for x in versions], 0).sum())
