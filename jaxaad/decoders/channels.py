"""Finding a decoder's channels in new EEG."""

from collections.abc import Sequence
from typing import NamedTuple

from jaxaad._errors import InputError
from jaxaad.data import checks
from jaxaad.data.channel_names import ChannelChoice, Layout, sort_channels


class Picked(NamedTuple):
    """The columns of the decoder's channels in its own order, their names, and the columns of external electrodes."""

    scalp: list[int]
    names: Sequence[str] | None
    external: dict[str, int]


def pick(columns: int, found: Sequence[str] | None, count: int, wanted: Sequence[str] | None) -> Picked:
    """By name where both sides have names, and otherwise by position."""
    scalp, names, external = list(range(columns)), wanted, dict[str, int]()
    if found is not None:
        layout = _layout(checks.as_channel_names(found, columns) or (), wanted or ())
        scalp, names, external = list(layout.scalp.values()), wanted or list(layout.scalp), layout.external
        # A `Trial` keeps its names as they were given, where a layout would tidy them.
        as_given = {str(name).strip().casefold(): column for column, name in enumerate(found)}
        if wanted and all(name.casefold() in as_given for name in wanted):
            scalp = [as_given[name.casefold()] for name in wanted]
        elif wanted:
            scalp = [scalp[n] for n in checks.channel_order(list(layout.scalp), wanted, "the decoder")]
    if len(scalp) != count:
        by_name = ", or name the channels so that they can be picked" if wanted else ""
        raise InputError(
            f"the EEG has {len(scalp)} channels, but the decoder was trained on {count}. "
            f"Give those {count} in the same order{by_name}."
        )
    return Picked(scalp, names, external)


def absent_channels(found: Sequence[str], wanted: Sequence[str]) -> list[str]:
    """Those of the decoder that are to be interpolated. That takes most of the others, so many are an error."""
    known = {str(name).strip().casefold() for name in (*found, *_layout(found, wanted).scalp)}
    absent = [name for name in wanted if name.casefold() not in known]
    return absent if 2 * len(absent) < len(wanted) else []


def _layout(found: Sequence[str], wanted: Sequence[str]) -> Layout:
    """What the decoder was trained on is EEG, whatever its name suggests."""
    return sort_channels(found, choice=ChannelChoice(trained_on=wanted))[0]
