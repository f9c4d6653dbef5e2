"""Sizes far above any real study's. Past them input is refused at once, and not after memory has run out."""

from jaxaad._errors import InputError

ARRAY_BYTES = 16 * 2**30
WORKBOOK_BYTES = 256 * 2**20
CHANNELS = 2048
TRIAL_S = 24 * 3600
TRIALS = 100_000


def require_at_most(found: float, limit: float, what: str, remedy: str) -> None:
    if found > limit:
        raise InputError(f"{what} is {found:,.0f}, and the limit is {limit:,.0f}. {remedy}")
