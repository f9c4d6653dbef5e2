"""The commands that use a trained decoder."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from jaxaad.cli.options import AllowPickle

Decoder = Annotated[Path, Argument(metavar="DECODER", help="A folder that `jaxaad train` wrote.")]
Eeg = Annotated[str, Argument(metavar="EEG", help="A recording, such as file.bdf, or an array.")]
Rate = Annotated[float | None, Option(metavar="HZ", help="The EEG's rate, where the file does not say.")]
Talkers = Annotated[
    list[str] | None, Option("--talker", metavar="FILE", help="A talker's audio or envelope. Repeatable.")
]
StimulusRate = Annotated[float | None, Option(metavar="HZ", help="The speech's rate, where it is in an array.")]
Subject = Annotated[str | None, Option(metavar="LABEL", help="The listener, if trained on.")]
Onset = Annotated[float | None, Option(metavar="SECONDS", help="When the speech starts in the EEG.")]
Trigger = Annotated[str | None, Option(metavar="CODE", help="Or the trigger at which it starts.")]
Channels = Annotated[
    list[str] | None, Option("--channel", metavar="NAME", help="Only these channels are EEG. Repeatable.")
]
ExcludedChannels = Annotated[
    list[str] | None, Option("--exclude-channel", metavar="NAME", help="A channel to drop. Repeatable.")
]
TriggerMask = Annotated[str, Option(metavar="N", help="The trigger bits that hold codes, such as 255; 0 for all.")]
SwitchEvery = Annotated[float, Option(metavar="SECONDS", help="The time that the tracker expects between switches.")]


def decode(
    decoder: Decoder,
    eeg: Eeg,
    out: Annotated[Path, Option(metavar="FILE", help="A new .csv or .npy file for the envelope.")],
    rate: Rate = None,
    talkers: Talkers = None,
    stimulus_rate: StimulusRate = None,
    window: Annotated[float, Option(metavar="SECONDS", help="Length of a decision window.")] = 10.0,
    switch_every: SwitchEvery = 60.0,
    remix: Annotated[
        Path | None, Option(metavar="FILE", help="A new .wav file for the talkers at the tracker's gains.")
    ] = None,
    subject: Subject = None,
    onset: Onset = None,
    trigger: Trigger = None,
    allow_pickle: AllowPickle = False,
    channels: Channels = None,
    exclude_channels: ExcludedChannels = None,
    trigger_mask: TriggerMask = "0",
) -> None:
    """Reconstruct the envelope, and say who is attended when."""
    from jaxaad.decoders.decode_files import decode_files
    from jaxaad.decoders.input_files import Sources
    from jaxaad.decoders.runtime import load_runtime

    loaded, names = load_runtime(decoder), talkers or []
    choices = _choices(channels, exclude_channels, trigger_mask)
    sources = Sources(eeg, rate, names, stimulus_rate, onset, trigger, allow_pickle, **choices)
    envelope, attention, tracking, files = decode_files(
        loaded, sources, out, window_s=window, switch_s=switch_every, subject=subject, remix=remix
    )
    if tracking is not None:
        from jaxaad.report.page import write_timeline

        write_timeline(files["plot"], tracking, names)
    print(f"{loaded} decoded {len(envelope) / loaded.rate:.1f} s.")
    for number, name in enumerate(names, start=1):
        assert attention is not None
        r = attention[f"r_{number}"].dropna()
        line = f"Talker {number} ({name}): " + (f"mean r = {r.mean():.3f}" if len(r) else "no window could be scored")
        if "attended" in attention and len(r):
            line += (
                f", attended in {(attention['attended'] == number).sum()} of {attention['attended'].count()} windows"
            )
        print(line)
    print(f"Wrote {', '.join(map(str, files.values()))}")


def extract(
    decoder: Decoder,
    eeg: Eeg,
    mixture: Annotated[str, Argument(metavar="MIXTURE", help="The audio that the listener heard.")],
    out: Annotated[Path, Option(metavar="FILE", help="A new .wav or .flac file.")],
    rate: Rate = None,
    stimulus_rate: StimulusRate = None,
    subject: Subject = None,
    onset: Onset = None,
    trigger: Trigger = None,
    allow_pickle: AllowPickle = False,
    channels: Channels = None,
    exclude_channels: ExcludedChannels = None,
    trigger_mask: TriggerMask = "0",
) -> None:
    """Extract the attended talker's speech from a mixture."""
    from jaxaad.decoders.extract_files import extract_files
    from jaxaad.decoders.input_files import Sources
    from jaxaad.decoders.runtime import load_runtime

    loaded, choices = load_runtime(decoder), _choices(channels, exclude_channels, trigger_mask)
    sources = Sources(eeg, rate, (), stimulus_rate, onset, trigger, allow_pickle, **choices)
    print(f"{loaded} extracted {extract_files(loaded, sources, mixture, out, subject=subject):.1f} s.\nWrote {out}")


def stream(
    decoder: Decoder,
    eeg: Annotated[str, Argument(metavar="EEG", help="A recording to replay or, with --lsl, a stream's name.")],
    talkers: Talkers = None,
    lsl: Annotated[
        bool, Option("--lsl", help="EEG and --talker are Lab Streaming Layer streams, a talker a channel.")
    ] = False,
    publish: Annotated[
        str | None, Option(metavar="NAME", help="The stream to publish (default with --lsl: jaxaad).")
    ] = None,
    at_once: Annotated[bool, Option("--at-once", help="Replay as fast as possible, and not at real speed.")] = False,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="A new .csv file for the envelope; logs go beside it.")
    ] = None,
    duration: Annotated[float | None, Option(metavar="SECONDS", min=0, help="End after so much EEG.")] = None,
    switch_every: SwitchEvery = 60.0,
    rate: Rate = None,
    stimulus_rate: StimulusRate = None,
    subject: Subject = None,
    onset: Onset = None,
    trigger: Trigger = None,
    allow_pickle: AllowPickle = False,
    channels: Channels = None,
    exclude_channels: ExcludedChannels = None,
    trigger_mask: TriggerMask = "0",
    adapt: Annotated[bool, Option("--adapt", help="Go on learning from the listener, without labels.")] = False,
) -> None:
    """Follow attention live, from Lab Streaming Layer or a recording."""
    from jaxaad.decoders.input_files import Sources
    from jaxaad.decoders.runtime import load_runtime
    from jaxaad.live.running import run_live

    loaded, choices = load_runtime(decoder), _choices(channels, exclude_channels, trigger_mask)
    sources = Sources(eeg, rate, talkers or [], stimulus_rate, onset, trigger, allow_pickle, **choices)
    seconds = run_live(
        loaded,
        sources,
        from_lsl=lsl,
        paced=not at_once,
        publish=publish,
        out=out,
        subject=subject,
        switch_s=switch_every,
        duration_s=duration,
        adapt=adapt,
    )
    print(f"{loaded} decoded {seconds:.1f} s." + f"\nThe log is {out}, and the files beside it." * bool(out))


def _choices(channels: list[str] | None, exclude_channels: list[str] | None, trigger_mask: str) -> dict[str, Any]:
    """As fields of `Sources`. They are read as the settings are, so a mask may be given as 0xff."""
    from jaxaad.io.options import read_options

    options = read_options(channels or (), exclude_channels or (), trigger_mask)
    include, exclude, _ = options.channels
    return {"channels": include, "exclude_channels": exclude, "trigger_mask": options.trigger_mask}
