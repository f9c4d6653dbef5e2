"""The commands that use a trained decoder."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from jaxaad.cli.options import TRIALS, AllowPickle, option

_TIMING = "Sampling rates and alignment"
_LIVE = "Live input and output"

Decoder = Annotated[Path, Argument(metavar="DECODER", help="The decoder. Give a folder that `jaxaad train` wrote.")]
Eeg = Annotated[
    str,
    Argument(
        metavar="EEG",
        help="The EEG. Give a recording, such as `session.bdf`, or an array in a file, such as `session.npz#eeg`.",
    ),
]
Talkers = Annotated[
    list[str] | None,
    option(
        None,
        "FILE",
        "Give the audio or the envelope of one talker whom the listener heard. Repeat the option for each talker.",
        "--talker",
    ),
]
Subject = Annotated[
    str | None,
    option(
        None,
        "LABEL",
        "Name the listener, if the decoder was trained on them. This matters for models that learn something "
        "separately for each subject.",
    ),
]
SwitchEvery = Annotated[
    float,
    option(
        None,
        "SECONDS",
        "Say how much time usually passes between switches of attention. With a shorter time, a switch is followed "
        "sooner, but there are more errors.",
    ),
]
Rate = Annotated[
    float | None, option(_TIMING, "HZ", "Give the sampling rate of the EEG, if its file does not hold it.")
]
StimulusRate = Annotated[
    float | None,
    option(_TIMING, "HZ", "Give the sampling rate of the speech, if it is an array and not an audio file."),
]
Onset = Annotated[
    float | None,
    option(
        _TIMING,
        "SECONDS",
        "Say how far into the EEG recording the speech starts. Without this or `--trigger`, the EEG and the speech "
        "must start together and be equally long.",
    ),
]
Trigger = Annotated[
    str | None,
    option(
        _TIMING,
        "CODE",
        "Give the code of the trigger at which the speech starts. A trigger is a marker that the experiment wrote "
        "into the EEG recording.",
    ),
]
TriggerMask = Annotated[
    str,
    option(
        _TIMING,
        "N",
        "Read trigger codes only from the bits that are set in this number, such as 255 for the lowest eight. "
        "With 0, no mask is applied.",
    ),
]
Channels = Annotated[
    list[str] | None,
    option(
        TRIALS,
        "NAME",
        "Treat only the channels that you name as EEG. Repeat the option for each, or use `*` to stand for any text.",
        "--channel",
    ),
]
ExcludedChannels = Annotated[
    list[str] | None,
    option(TRIALS, "NAME", "Leave this channel out. Repeat the option to leave out several.", "--exclude-channel"),
]


def decode(
    decoder: Decoder,
    eeg: Eeg,
    out: Annotated[
        Path,
        option(
            None,
            "FILE",
            "Write the reconstructed envelope to this new .csv or .npy file. The tables of attention are written "
            "beside it.",
        ),
    ],
    talkers: Talkers = None,
    window: Annotated[
        float,
        option(
            None,
            "SECONDS",
            "Make one decision for each stretch of this length. Longer windows give fewer decisions, of which a "
            "larger share is right.",
        ),
    ] = 10.0,
    switch_every: SwitchEvery = 60.0,
    remix: Annotated[
        Path | None,
        option(
            None,
            "FILE",
            "Write a new .wav file in which the talkers are mixed, with those who seem unattended made quieter.",
        ),
    ] = None,
    subject: Subject = None,
    rate: Rate = None,
    stimulus_rate: StimulusRate = None,
    onset: Onset = None,
    trigger: Trigger = None,
    trigger_mask: TriggerMask = "0",
    channels: Channels = None,
    exclude_channels: ExcludedChannels = None,
    allow_pickle: AllowPickle = False,
) -> None:
    """Find out whom a listener attended in a recording.

    From the EEG, the decoder reconstructs the envelope of the attended speech, which is its loudness over time. If
    you give the talkers' speech, the reconstruction is correlated with each talker's envelope, and the talker with
    the highest correlation counts as attended.

    For example, this decides between two talkers in every 10 seconds of a recording:

    `jaxaad decode decoder recording.bdf --talker a.wav --talker b.wav --out heard.csv`
    """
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
    mixture: Annotated[
        str, Argument(metavar="MIXTURE", help="The audio that the listener heard. It holds all the talkers at once.")
    ],
    out: Annotated[Path, option(None, "FILE", "Write the attended speech to this new .wav or .flac file.")],
    subject: Subject = None,
    rate: Rate = None,
    stimulus_rate: StimulusRate = None,
    onset: Onset = None,
    trigger: Trigger = None,
    trigger_mask: TriggerMask = "0",
    channels: Channels = None,
    exclude_channels: ExcludedChannels = None,
    allow_pickle: AllowPickle = False,
) -> None:
    """Extract the attended talker's speech from a mixture.

    The EEG tells the decoder which voice to keep, so the separate talkers are not needed. The decoder must be of a
    model that extracts speech, such as `neurospex-plus`.

    For example:

    `jaxaad extract extractor recording.bdf mixture.wav --out attended.wav`
    """
    from jaxaad.decoders.extract_files import extract_files
    from jaxaad.decoders.input_files import Sources
    from jaxaad.decoders.runtime import load_runtime

    loaded, choices = load_runtime(decoder), _choices(channels, exclude_channels, trigger_mask)
    sources = Sources(eeg, rate, (), stimulus_rate, onset, trigger, allow_pickle, **choices)
    print(f"{loaded} extracted {extract_files(loaded, sources, mixture, out, subject=subject):.1f} s.\nWrote {out}")


def stream(
    decoder: Decoder,
    eeg: Annotated[
        str,
        Argument(
            metavar="EEG", help="The EEG. Give a recording to replay or, with `--lsl`, the name of a live stream."
        ),
    ],
    talkers: Talkers = None,
    out: Annotated[
        Path | None,
        option(None, "FILE", "Write the reconstructed envelope to this new .csv file. The logs are written beside it."),
    ] = None,
    duration: Annotated[float | None, option(None, "SECONDS", "Stop after this many seconds of EEG.", min=0)] = None,
    switch_every: SwitchEvery = 60.0,
    subject: Subject = None,
    adapt: Annotated[
        bool,
        option(
            None,
            None,
            "Keep learning from this listener during the session, without being told whom they attend. This works "
            "for `ridge` and `auto`. The saved decoder is not changed.",
            "--adapt",
        ),
    ] = False,
    lsl: Annotated[
        bool,
        option(
            _LIVE,
            None,
            "Take EEG and `--talker` as the names of LSL streams. Each channel of a talker stream is one talker.",
            "--lsl",
        ),
    ] = False,
    publish: Annotated[
        str | None,
        option(_LIVE, "NAME", "Send the results out over LSL under this name. With `--lsl`, the default is `jaxaad`."),
    ] = None,
    at_once: Annotated[
        bool, option(_LIVE, None, "Replay a recording as fast as possible, instead of at its real speed.", "--at-once")
    ] = False,
    rate: Rate = None,
    stimulus_rate: StimulusRate = None,
    onset: Onset = None,
    trigger: Trigger = None,
    trigger_mask: TriggerMask = "0",
    channels: Channels = None,
    exclude_channels: ExcludedChannels = None,
    allow_pickle: AllowPickle = False,
) -> None:
    """Follow a listener's attention as the EEG arrives.

    The EEG and the speech come from Lab Streaming Layer (LSL), with which amplifiers send their signals to other
    programs, or from files that are replayed as if they were live. The decoder must have been trained with
    `--set preprocess.causal=true`, which chooses preprocessing that does not need the whole recording.

    For example, this replays a recording with two talkers:

    `jaxaad stream decoder recording.bdf --talker a.wav --talker b.wav --out replay.csv`
    """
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
