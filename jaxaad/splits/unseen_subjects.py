"""Subjects who are kept out of all training, as the ICASSP 2023 challenge keeps out those numbered 72 to 85."""

import re

from jaxaad._errors import abridged
from jaxaad.data.corpus import Corpus

_CHALLENGES_SHARE = 14 / 85


def unseen_subjects(corpus: Corpus, first: int) -> list[str]:
    """Those numbered `first` or higher; nobody for 0. Where that divides nothing, the last sixth takes their place."""
    if not first or len(corpus.subjects) < 2:
        return []
    in_order = sorted(corpus.subjects, key=lambda label: (_number(label), label))
    return _numbered_from(corpus, first) or in_order[-max(round(_CHALLENGES_SHARE * len(in_order)), 1) :]


def unseen_notes(corpus: Corpus, first: int) -> list[str]:
    if not first or _numbered_from(corpus, first):
        return []
    if len(corpus.subjects) < 2:
        return [f"split.unseen_from is {first}, but the only subject must be trained on, so nobody is unseen"]
    return [
        f"split.unseen_from is {first}, which does not divide these subjects, so the last of them are kept out of "
        f"training: {abridged(unseen_subjects(corpus, first), 14)}"
    ]


def _numbered_from(corpus: Corpus, first: int) -> list[str]:
    """Nobody, if that would be everybody."""
    found = [label for label in corpus.subjects if _number(label) >= first]
    return found if len(found) < len(corpus.subjects) else []


def _number(label: str) -> int:
    """The last number in a label, such as `sub-072` or `S72`."""
    return int(["0", *re.findall(r"[0-9]{1,18}", label)][-1])
