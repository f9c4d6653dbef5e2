"""Simulated listeners, for trying jaxaad out and for checks that need a known truth."""

from jaxaad.simulator.study import Simulator, simulate

__all__ = ["Simulator", "simulate"]
