"""Whose data a file is, and from which session, as far as its path tells."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence

from lspnet.errors import UsageError, listing

_START = r"(?i)(?<![a-z0-9])"
# From the surest to the least sure.
_SURE = [
    re.compile(pattern)
    for pattern in (
        _START + r"(sub-[a-z0-9]+)",
        _START + r"((?:subject|subj|sub|participant|patient|chb)[ _-]?\d+)",
        _START + r"([a-z0-9]+)_s\d{3}_t\d{3}",  # Temple University: subject, session, part
        r"(?:^|/)(S[CT][47]\d\d)\d[A-Z]\w-",  # Sleep-EDF: the last digit is the night
        # NSRR: the set, perhaps a visit, and the person
        r"(?i)(?:^|/)(?:shhs|mesa|mros|chat|cfs|ccshs|sof|abc|homepap)[a-z\d-]*-([a-z]{0,2}\d{4,})",
        r"(?:^|/)([AB]\d\d)(?:\d\d)?[TE]\.(?:gdf|mat)$",  # Graz
    )
]
_NO_COMPONENT = r"(?!(?:50|[1236]00)(?!\d)|3[ab])"  # P300 is a wave, not a participant
_GUESSED = [
    re.compile(_START + rf"(p[ _-]?{_NO_COMPONENT}\d+)"),
    re.compile(_START + r"(s[ _-]?\d+)"),
]
_ID_FOLDER = re.compile(
    r"(?i)sub-[a-z0-9]+|(?:subject|subj|sub|participant|patient|chb|s|p)[ _-]?\d+"
)
_SESSION = re.compile(r"(?i)(?<![a-z])(ses-[a-z0-9]+|(?:session|sess|ses|day)[ _-]?\d+)")
_NUMBERED_SESSION = re.compile(r"(?i)_(s\d{3})_t\d{3}")


def session_of(name: str) -> str | None:
    match = _SESSION.search(name) or _NUMBERED_SESSION.search(name)
    return match and match[1]


def is_id_folder(name: str) -> bool:
    return bool(_ID_FOLDER.fullmatch(name) or _SESSION.fullmatch(name))


def subjects_of(
    names: Sequence[str], root: str, given: str | None
) -> tuple[dict[str, str], str | None]:
    """The subject of each path that has one, and a warning if these ids are doubtful."""
    try:
        patterns = [re.compile(given)] if given else _SURE
    except re.error as error:
        raise UsageError(f"data.subject_pattern is no regular expression: {error}.") from None

    def matches(among: Sequence[re.Pattern[str]], name: str) -> list[re.Match[str]]:
        return [m for p in among if (m := p.search(name) or p.fullmatch(root))]

    found = {name: hits[0] for name in names if (hits := matches(patterns, name))}
    if given and not found:
        raise UsageError(
            f"data.subject_pattern={given} matches none of {listing(names, 3)}. Correct it; its "
            "last group in brackets is the id."
        )
    guessed = {}
    if not given:
        guessed = {n: hits for n in names if n not in found and (hits := matches(_GUESSED, n))}
    found |= {name: hits[0] for name, hits in guessed.items()}
    subjects = {name: match[match.lastindex or 0] for name, match in found.items()}

    # In anna/s1 and bob/s1, s1 is a session. In rest/s1 and task/s1 it is a subject.
    prefixes = defaultdict(set)
    for hits in guessed.values():
        prefixes[hits[0][1]].add(hits[0].string[: hits[0].start()])
    doubt = None
    if any(len(hits) > 1 for hits in guessed.values()) or any(
        len(p) > 1 for p in prefixes.values()
    ):
        doubt = (
            f"The subject ids ({listing(sorted(prefixes), 5)}) are a guess: they could be sessions."
        )
    elif 0 < len(subjects) < len(names):
        doubt = (
            f"{listing((n for n in names if n not in subjects), 3)}: no subject id, as others have."
        )
    return subjects, doubt and f"{doubt} data.subject_pattern says where in a path the id is."


_DATE_OR_TIME = re.compile(r"(19|20)\d\d([-_.]?\d\d){2}([-_.T ]?\d\d([-_.:]?\d\d){1,2})?")


def repeated_names(classes: Mapping[str, int]) -> list[str]:
    """Return some files whose names suggest one person, as jc_1 and jc_2 do beside kx_1 and kx_2.

    ``classes`` gives the class of each file. A word suggests a person if it divides a class's files
    into several sets, and either is the first that varies or occurs in no other class.
    """
    words = {
        name: re.findall(
            r"[^\W\d_]+|\d+", _DATE_OR_TIME.sub("", name.rpartition(".")[0].casefold())
        )
        for name in classes
    }
    for label in sorted(set(classes.values())):
        own = [name for name in classes if classes[name] == label]
        elsewhere = {word for name in classes if classes[name] != label for word in words[name]}
        is_first = True
        for place in range(min(len(words[name]) for name in own)):
            sets = defaultdict(list)
            for name in own:
                sets[words[name][place]].append(name)
            if 1 < len(sets) <= 0.75 * len(own) and (is_first or elsewhere.isdisjoint(sets)):
                return max(sets.values(), key=len)
            is_first &= len(sets) == 1
    return []
