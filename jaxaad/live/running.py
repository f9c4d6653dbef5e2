"""A live session from its first chunk to its last."""

import logging
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from jaxaad._errors import InputError
from jaxaad.data.channel_names import ChannelChoice
from jaxaad.decoders.adaptation.refit import require_adaptable
from jaxaad.decoders.input_files import Sources, read_inputs
from jaxaad.decoders.runtime import DecoderRuntime
from jaxaad.live import displays, lsl
from jaxaad.live.adapting import Adapter
from jaxaad.live.session import Session, Update
from jaxaad.live.sources import Narrowed, Replay, Source

_log = logging.getLogger(__name__)


def run_live(
    decoder: DecoderRuntime,
    sources: Sources,
    *,
    from_lsl: bool,
    paced: bool,
    publish: str | None,
    out: Path | None,
    subject: str | None,
    switch_s: float,
    duration_s: float | None,
    adapt: bool = False,
) -> float:
    """Returns the seconds of EEG that were decoded. With `from_lsl`, the sources are names of streams."""
    decoder.require_streamable()
    files = None if out is None else displays.log_files(out)
    if from_lsl:
        _require_no_file_options(sources)
    if adapt:
        require_adaptable(decoder)
    with ExitStack() as stack:
        stopped = stack.enter_context(_ending_on_interrupt())
        source: Source
        if from_lsl:
            choice = ChannelChoice(sources.channels, sources.exclude_channels, decoder.description.channels or ())
            source = lsl.Inlets([sources.eeg, *sources.talkers], stopped)
            source = Narrowed(source, choice) if choice.include or choice.exclude else source
        else:
            inputs = read_inputs(sources, decoder_channels=decoder.description.channels)
            source = Replay(inputs, paced=paced, exclude=decoder.preprocess.exclude)
        adapter = stack.enter_context(closing(Adapter(decoder, wait=not (paced or from_lsl)))) if adapt else None
        session = Session(decoder, source.inputs, subject=subject, switch_s=switch_s, adapter=adapter)
        names = [
            stream.name + f" {n + 1}" * (stream.columns > 1)
            for stream in source.inputs[1:]
            for n in range(stream.columns)
        ]
        shown: list[Callable[[Update], None]] = []
        if publish := publish or ("jaxaad" if from_lsl else None):
            shown.append(lsl.Outlets(publish, decoder.rate, session.talkers, own_clock=not from_lsl))
        # Only now, since files that a failed start had left would be in the way of the next.
        if files:
            shown.append(stack.enter_context(displays.log(files, session.talkers)))
        _log.warning(
            f"Decoding with a latency of {session.latency_s:.2f} s"
            + f", to the stream {publish!r}" * bool(publish)
            + "."
        )
        shown.append(stack.enter_context(displays.meter(names)))

        ended, seconds = False, 0.0
        while not ended:
            arrived = None if stopped() or (duration_s is not None and seconds >= duration_s) else source.poll()
            update, ended = (session.finish(), True) if arrived is None else (session.take(arrived), False)
            seconds = update.received_s
            for show in shown:
                show(update)
    return seconds


def _require_no_file_options(sources: Sources) -> None:
    given = (sources.rate, sources.stimulus_rate, sources.onset, sources.trigger, sources.trigger_mask or None)
    if any(value is not None for value in given):
        raise InputError(
            "--rate, --stimulus-rate, --onset and --trigger are for files, as is --trigger-mask. "
            "Leave them out with --lsl."
        )


@contextmanager
def _ending_on_interrupt() -> Iterator[Callable[[], bool]]:
    """Ctrl-C only raises a flag, so that no chunk is left half done."""
    asked = threading.Event()
    # SIGBREAK is Ctrl-Break, and the only one of these that one Windows program can send to another alone.
    known = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)]
    numbers = known if threading.current_thread() is threading.main_thread() else []
    before = {number: signal.signal(number, lambda *_: asked.set()) for number in numbers}
    try:
        yield asked.is_set
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
