"""The results file of APEX, the program that played the stimuli of SparrKULee."""

from pathlib import Path

from defusedxml import ElementTree  # type: ignore[import-untyped]

from jaxaad._errors import InputError
from jaxaad.io.formats.files import reading

# The one run of SparrKULee that was played with the earphones outside the ears, as a control.
UNHEARD_STIMULUS = "audiobook_1_artefact"
UNHEARD = "its stimulus was played with the earphones outside the ears"


def snr_condition(results: Path | None, listed: str = "") -> tuple[dict[str, str], tuple[str, ...]]:
    """The condition `snr` in dB, and notes on it. What was typed into APEX comes before what the events list."""
    if results is None or not results.is_file():
        return {}, ()
    try:
        snr = _plain(_typed_snr(results) or listed)
    except InputError as error:
        return {"snr": ""}, (f"the condition snr is not known: {str(error).rstrip('.')}",)
    note = f"snr is {snr}, as in the run's .apr file, and not {listed}, as in its events"
    return {"snr": snr} if snr else {}, (note,) if listed and _plain(listed) != snr else ()


def _typed_snr(path: Path) -> str:
    with reading(path):
        for entry in ElementTree.parse(path).iterfind(".//{*}interactive/{*}entry"):
            if entry.findtext("{*}description", "").strip().lower() == "snr":
                return entry.findtext("{*}new_value", "").strip()
    return ""


def _plain(text: str) -> str:
    """So that 5 and 5.0 are one condition."""
    try:
        return f"{float(text):g}"
    except ValueError:
        return text
