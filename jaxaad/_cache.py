"""The folder that keeps preprocessed signals, unpacked files and compiled code between runs."""

import os
from pathlib import Path

import platformdirs

from jaxaad._errors import InputError


def cache_folder() -> Path:
    return Path(os.environ.get("JAXAAD_CACHE") or platformdirs.user_cache_dir("jaxaad")).expanduser()


def unwritable(error: OSError) -> InputError:
    return InputError(
        f"Cannot write to the cache in {cache_folder()}: {error.strerror}. Set JAXAAD_CACHE to another folder."
    )
