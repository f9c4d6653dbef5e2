"""What `jaxaad models` lists.

Counting the built-in models' parameters means importing JAX and tracing every network, so their rows are stored in
`model_table.json`. A test compares that with the models. After changing one, run `python -m jaxaad.cli.model_table`.
"""

import json
import sys
from pathlib import Path
from typing import Any

_STORED = Path(__file__).with_suffix(".json")


def rows() -> list[dict[str, Any]]:
    stored = {row["name"]: row for row in json.loads(_STORED.read_bytes())}
    # Only a program that has imported the registry can have added to it.
    if "jaxaad.models.registry" not in sys.modules:
        return list(stored.values())
    from jaxaad.models.registry import listing, names

    return [stored.get(name) or listing(name) for name in names()]


def _store() -> None:
    from jaxaad.models.registry import listing, names

    lines = ",\n".join(json.dumps(listing(name)) for name in names())
    _STORED.write_text(f"[\n{lines}\n]\n", encoding="utf-8", newline="\n")


if __name__ == "__main__":
    _store()
