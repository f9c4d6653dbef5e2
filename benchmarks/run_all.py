"""`make bench`: every speed target, each in a process of its own. It fails at the end if one was missed."""

import subprocess
import sys
from pathlib import Path

SCRIPTS = (
    "nested_ridge",
    "contention",
    "live_speed",
    "compilations",
    "whole_commands",
    "selective_scan",
    "training_steps",
    "small_network",
    "scaling",
)

missed = []
for name in SCRIPTS:
    print(f"\n{name}.py", flush=True)
    if subprocess.run([sys.executable, Path(__file__).with_name(f"{name}.py")], check=False).returncode:
        missed.append(name)
sys.exit(f"Missed: {', '.join(missed)}" if missed else 0)
