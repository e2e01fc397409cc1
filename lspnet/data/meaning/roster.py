"""Matches the ids in a table with those of the recordings, as people write them."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable

from lspnet.errors import UsageError, listing

_PREFIX = re.compile(r"^(subject|subj|sub|participant|id|session|sess|ses|run)-(?=.)")


def spelling(name: str) -> str:
    """`Sub_01` and `sub 1.0` both become `sub-1`."""
    text = re.sub(r"(?<=\d)\.0+$", "", unicodedata.normalize("NFKC", name).strip().casefold())
    parts = re.findall(r"[^\W\d_]+|\d+", text)
    return "-".join(part.lstrip("0") or "0" for part in parts) or text


def _keys(name: str) -> tuple[str, str, str]:
    """From the strictest: the spelling, that without a word such as `sub`, and the number alone."""
    bare = _PREFIX.sub("", spelled := spelling(name))
    return spelled, bare, re.sub(r"^[^\W\d_]+-(?=\d+$)", "", bare)


class Roster:
    """The ids that a table lists, beside those that the study is known to have."""

    def __init__(self, listed: Iterable[str], known: Iterable[str], where: str) -> None:
        self.where = where
        self.listed, self.known = (defaultdict[tuple[int, str], set[str]](set) for _ in range(2))
        for index, names in ((self.listed, listed), (self.known, known)):
            for name in set(names) - {""}:
                for key in enumerate(_keys(name)):
                    index[key].add(name)

    def find(self, own: str) -> set[str]:
        """Return the table's spellings of an id. Refuse one that could be another's."""
        keys = list(enumerate(_keys(own)))
        for key in keys:
            self.known[key].add(own)
        for tier, text in keys:
            hits = self._free(self.listed[tier, text], self.known, tier)
            rivals = self._free(self.known[tier, text], self.listed, tier) - {own}
            if tier == 2 and keys[1][1] != text:  # P01 answers to 1, and never to C01
                hits = {name for name in hits if _keys(name)[1] == text}
            if not hits:
                continue
            if not rivals and len(set(map(spelling, hits))) == 1:
                return hits
            if hits <= rivals | {own}:  # each is written exactly as its recording has it
                return hits & {own}
            raise UsageError(
                f"{self.where} is ambiguous: {listing(sorted(hits))} could be "
                f"{listing(sorted(rivals | {own}))}. Write each id as the recordings do."
            )
        return set()

    @staticmethod
    def _free(names: set[str], others: dict[tuple[int, str], set[str]], tier: int) -> set[str]:
        """Leave out those that have a closer match."""
        return {n for n in names if not any(map(others.get, enumerate(_keys(n)[:tier])))}
