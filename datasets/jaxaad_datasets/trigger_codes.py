"""Matching the trigger codes that a design expects with those that were recorded, when some are lost or wrong."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Int


def certain_matches(expected: Sequence[int], recorded: Sequence[int]) -> dict[int, int]:
    """From positions in `expected` to positions in `recorded`, where all explanations with the fewest faults agree.

    Codes repeat, so taking the next equal one would pair a trial with the EEG of another once a code is lost.
    The result is empty if the two have little to do with each other.
    """
    before, after = _faults(expected, recorded), _faults(expected[::-1], recorded[::-1])[::-1, ::-1]
    fewest, lengths = before[-1, -1], (len(expected), len(recorded))
    if fewest - (max(lengths) - min(lengths)) > min(lengths) / 4:
        return {}
    matches = {}
    for position, code in enumerate(expected):
        may_be_lost = (before[position] + 1 + after[position + 1] == fewest).any()
        differs = np.not_equal(recorded, code)
        partners = np.flatnonzero(before[position, :-1] + differs + after[position + 1, 1:] == fewest)
        if not may_be_lost and len(partners) == 1 and not differs[partners[0]]:
            matches[position] = int(partners[0])
    return matches


def _faults(expected: Sequence[int], recorded: Sequence[int]) -> Int[np.ndarray, "expected+1 recorded+1"]:
    """Levenshtein's distance between each start of the one and each start of the other."""
    table = np.add.outer(np.arange(len(expected) + 1), np.arange(len(recorded) + 1))
    for row, code in enumerate(expected):
        for column, found in enumerate(recorded):
            paired = table[row, column] + (code != found)
            table[row + 1, column + 1] = min(paired, table[row, column + 1] + 1, table[row + 1, column] + 1)
    return table
