"""Time and memory of reading a long recording, against a tenth of it, in each main format.

    python benchmarks/long_recording.py --minutes 120 --channels 64 --rate 1000

Each recording is filled with trials of a minute that start at triggers, and where its format can say so, loses samples
once a minute. Each is written, and then read, by a process of its own. A ratio near 10 is linear.
"""

import argparse
import json
import resource
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

TRIAL_S, SPEECH_S, ENVELOPE_RATE = 60, 55, 64
LOST_SAMPLES = 20


class Session:
    """The same minute of noise again and again, with a trigger a second into each."""

    def __init__(self, minutes: int, channels: int, rate: int) -> None:
        self.minutes, self.rate, self.names = minutes, rate, [f"E{n + 1}" for n in range(channels)]
        self.minute = np.random.default_rng(0).normal(0, 20, (TRIAL_S * rate, channels)).astype("<f4")
        self.triggers = np.zeros(len(self.minute), "<f4")
        self.triggers[rate : rate + 5] = 1
        self.starts = [n * len(self.minute) for n in range(minutes)]

    def with_triggers(self) -> np.ndarray:
        return np.c_[self.minute, self.triggers]

    def stamps(self) -> Iterator[np.ndarray]:
        for number, start in enumerate(self.starts):
            rows = np.arange(len(self.minute))
            yield (start + rows + LOST_SAMPLES * (number + (rows >= len(rows) // 2))) / self.rate

    def write_rows(self, path: Path) -> None:
        with path.open("wb") as file:
            for _ in self.starts:
                self.minute.tofile(file)


def write_vhdr(path: Path, session: Session) -> None:
    session.write_rows(path.with_suffix(".eeg"))
    header = ["Brain Vision Data Exchange Header File Version 1.0", "[Common Infos]", f"DataFile={path.stem}.eeg"]
    header += [f"MarkerFile={path.stem}.vmrk", "DataFormat=BINARY", "DataOrientation=MULTIPLEXED"]
    header += [f"NumberOfChannels={len(session.names)}", f"SamplingInterval={1e6 / session.rate}", "[Binary Infos]"]
    header += ["BinaryFormat=IEEE_FLOAT_32", "[Channel Infos]"]
    path.write_text("\n".join(header + [f"Ch{n + 1}={name},,1,uV" for n, name in enumerate(session.names)]))
    markers = [f"Stimulus,S  1,{start + session.rate + 1},1,0" for start in session.starts]
    markers += [f"New Segment,LostSamples: {LOST_SAMPLES},{start + 30 * session.rate},1,0" for start in session.starts]
    entries = (f"Mk{n + 1}={marker}" for n, marker in enumerate(markers))
    path.with_suffix(".vmrk").write_text("\n".join(["[Marker Infos]", *entries]))


def write_set(path: Path, session: Session) -> None:
    import scipy.io

    session.write_rows(path.with_suffix(".fdt"))
    events = [("1", start + session.rate + 1.0, 0.0) for start in session.starts]
    events += [("boundary", start + 30 * session.rate + 0.5, float(LOST_SAMPLES)) for start in session.starts]
    fields = {
        "data": f"{path.stem}.fdt",
        "srate": session.rate,
        "nbchan": len(session.names),
        "pnts": session.minutes * len(session.minute),
        "chanlocs": np.array([(name,) for name in session.names], [("labels", object)]),
        "event": np.array(events, [(name, object) for name in ("type", "latency", "duration")]),
    }
    scipy.io.savemat(path, {"EEG": fields}, appendmat=False)


def write_bdf(path: Path, session: Session) -> None:
    labels, limit = [*session.names, "Status"], 2**23 - 1
    header = f"{'':160}01.01.2410.00.00{256 * (len(labels) + 1):<8}{'24BIT':44}"
    header += f"{session.minutes * TRIAL_S:<8}{1:<8}{len(labels):<4}" + "".join(f"{label:16}" for label in labels)
    for field in (f"{'':80}", f"{'uV':8}", *[f"{-limit:<8}", f"{limit:<8}"] * 2, f"{'':80}", f"{session.rate:<8}"):
        header += field * len(labels)
    records = session.with_triggers().astype("<i4").reshape(TRIAL_S, session.rate, -1).transpose(0, 2, 1)
    minute = records.copy().view("u1").reshape(-1, 4)[:, :3].tobytes()
    with path.open("wb") as file:
        file.write(b"\xffBIOSEMI" + (header + " " * 32 * len(labels)).encode())
        file.writelines([minute] * session.minutes)


def write_fif(path: Path, session: Session) -> None:
    import mne

    write_bdf(path.with_suffix(".bdf"), session)
    mne.io.read_raw_bdf(path.with_suffix(".bdf"), verbose="error").save(path, verbose="error")
    path.with_suffix(".bdf").unlink()


def write_xdf(path: Path, session: Session) -> None:
    def chunk(tag: int, body: bytes) -> bytes:
        return b"\x04" + struct.pack("<IHI", len(body) + 6, tag, 1) + body

    labels = "".join(f"<channel><label>{name}</label></channel>" for name in [*session.names, "Trig1"])
    header = f"<info><name>EEG</name><type>EEG</type><channel_count>{len(session.names) + 1}</channel_count>"
    header += f"<nominal_srate>{session.rate}</nominal_srate><channel_format>float32</channel_format>"
    samples = np.zeros(len(session.minute), [("size", "u1"), ("time", "<f8"), ("row", "<f4", len(session.names) + 1)])
    samples["size"], samples["row"], rng = 8, session.with_triggers(), np.random.default_rng(1)
    with path.open("wb") as file:
        file.write(b"XDF:" + chunk(2, f"{header}<desc><channels>{labels}</channels></desc></info>".encode()))
        for stamps in session.stamps():
            samples["time"] = stamps + rng.normal(0, 0.001, len(stamps))
            file.write(chunk(3, b"\x04" + struct.pack("<I", len(samples)) + samples.tobytes()))


def write_csv(path: Path, session: Session) -> None:
    rows = [",".join(f"{value:.2f}" for value in row) for row in session.with_triggers().tolist()]
    with path.open("w") as file:
        file.write(",".join(["timestamps", *session.names, "Trigger"]) + "\n")
        for stamps in session.stamps():
            file.writelines(f"{stamp:.5f},{row}\n" for stamp, row in zip(stamps.tolist(), rows, strict=True))


WRITERS = {"vhdr": write_vhdr, "set": write_set, "bdf": write_bdf, "fif": write_fif, "xdf": write_xdf, "csv": write_csv}


def write_study(folder: Path, kind: str, session: Session) -> None:
    WRITERS[kind](folder / f"session_raw.{kind}", session)
    np.save(folder / "envelope.npy", np.random.default_rng(2).random(SPEECH_S * ENVELOPE_RATE))
    rows = [f"S1,{n},session_raw.{kind},1,envelope.npy,{ENVELOPE_RATE}" for n in range(session.minutes)]
    (folder / "trials.csv").write_text("\n".join(["subject,trial,eeg,trigger,attended,stimulus_rate", *rows]))


def read_study(folder: Path) -> dict[str, float]:
    """Without the imports, which take the same time and memory for any length."""
    import mne.io.brainvision  # noqa: F401
    import pandas  # noqa: F401
    import pyxdf  # noqa: F401

    from jaxaad.io.study import load

    def peak_mb() -> float:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)

    before_mb, started = peak_mb(), time.perf_counter()
    corpus = load(folder)
    return {"seconds": time.perf_counter() - started, "mb": peak_mb() - before_mb, "trials": len(corpus)}


def measure(kind: str, minutes: int, arguments: argparse.Namespace) -> dict[str, float]:
    with tempfile.TemporaryDirectory(dir=arguments.scratch) as folder:
        command = [sys.executable, __file__, "--formats", kind, "--minutes", str(minutes)]
        command += ["--channels", str(arguments.channels), "--rate", str(arguments.rate)]
        subprocess.run([*command, "--write", folder], check=True)
        result = json.loads(subprocess.run([*command, "--read", folder], check=True, stdout=subprocess.PIPE).stdout)
    assert result["trials"] == minutes
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--minutes", type=int, default=120)
    parser.add_argument("--channels", type=int, default=64)
    parser.add_argument("--rate", type=int, default=1000)
    parser.add_argument("--formats", nargs="+", choices=WRITERS, default=list(WRITERS))
    parser.add_argument("--scratch", help="a folder with room for one recording, 3 GB at the default sizes")
    parser.add_argument("--write", type=Path, help=argparse.SUPPRESS)
    parser.add_argument("--read", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.write:
        session = Session(arguments.minutes, arguments.channels, arguments.rate)
        write_study(arguments.write, arguments.formats[0], session)
    elif arguments.read:
        print(json.dumps(read_study(arguments.read)))
    else:
        lengths = max(arguments.minutes // 10, 1), arguments.minutes
        print(f"| Format | {lengths[0]} min | {lengths[1]} min | Ratio of times | Ratio of peak memory |")
        print("|---|---|---|---|---|")
        for kind in arguments.formats:
            short, long = (measure(kind, minutes, arguments) for minutes in lengths)
            cells = [f"{result['seconds']:.1f} s, {result['mb']:.0f} MB" for result in (short, long)]
            cells += [f"{long['seconds'] / short['seconds']:.1f}", f"{long['mb'] / max(short['mb'], 1):.1f}"]
            print(f"| .{kind} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
