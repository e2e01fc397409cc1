"""Gives labels their meaning once for the whole study: spellings, missing values and codes."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from difflib import SequenceMatcher
from itertools import permutations

from lspnet.errors import UsageError, listing

from ..recording import Recording

_MISSING = {"", "n/a", "#n/a", "n.a.", "nan", "<na>", "null", "?", "--"}
# A stimulus may be called na, none or -, and a diagnosis may not.
_MISSING_FOR_A_PERSON = {"na", "none", "-", "–", ".", "unknown", "missing"}
_RARE, _MAX_COMPARED = 0.34, 100


def is_missing(label: str, of_a_person: bool = False) -> bool:
    key = label.strip().casefold()
    is_usual = key in _MISSING or label in ("NA", "None")
    return is_usual or (of_a_person and key in _MISSING_FOR_A_PERSON)


def _class_key(label: str) -> str:
    text = " ".join(unicodedata.normalize("NFKC", label).split())
    if number := re.fullmatch(r"(-?\d+)\.0+", text):
        return number[1]
    text = re.sub(r"(?<=[^\W\d]{2})[.,;]$", "", text)  # as typed at the end of a note
    return text if len(text) == 1 else text.casefold()  # a speller has both a and A


def one_spelling(labels: Iterable[str]) -> tuple[dict[str, str], list[str]]:
    """Return the commonest spelling of each label, and warnings of what was joined or looks odd."""
    counts, spellings = Counter(labels), defaultdict(list)
    for label in sorted(counts, key=lambda label: (-counts[label], len(label), label.swapcase())):
        spellings[_class_key(label)].append(label)
    warnings = [f"{listing(own)} were taken as one class." for own in spellings.values() if own[1:]]
    sizes = {own[0]: sum(counts[label] for label in own) for own in spellings.values()}
    warnings += [
        f"The rare class {rare} may be a misspelling of {common}."
        for rare, common in permutations(list(sizes)[:_MAX_COMPARED], 2)
        if sizes[rare] <= _RARE * sizes[common] and _is_slip(rare, common)
    ]
    return {label: own[0] for own in spellings.values() for label in own}, warnings


def _is_slip(a: str, b: str) -> bool:
    is_alike = abs(len(a) - len(b)) <= 1 and re.findall(r"\d+", a) == re.findall(r"\d+", b)
    return is_alike and SequenceMatcher(None, a.casefold(), b.casefold()).ratio() >= 0.75


def name_codes(recording: Recording, codes_in_study: Callable[[], set[str]] = set) -> None:
    """Replace the codes of an array by its class_names.

    A file that lacks a class cannot show where its codes start, so the other files are asked.
    """
    names, own = recording.codebook, {event.label for event in recording.events}
    if not names or own <= set(names):
        return
    codes = own | codes_in_study() if len(own) < len(names) else own
    meanings = []
    if len(set(names)) == len(names) and all(code.lstrip("-").isdigit() for code in codes):
        orders = [[str(i + first) for i in range(len(names))] for first in (0, 1)]
        orders = [sorted(codes, key=int)] if len(codes) == len(names) else orders
        meanings = [dict(zip(o, names, strict=True)) for o in orders if codes <= set(o)]
    if not meanings:
        raise UsageError(
            f"The labels of {recording.name} and the files like it ({listing(sorted(codes))}) do "
            f"not fit its class_names ({listing(names)}). Number the classes from 0, with a "
            "distinct name for each."
        )
    if len(meanings) > 1:
        recording.notes.append("its labels could count from 0 or 1, and were taken to count from 0")
    recording.events = [replace(e, label=meanings[0][e.label]) for e in recording.events]
