"""Layers that several models use. Sequences are `(batch, time, features)`."""

from jaxaad.nn.mamba import Mamba
from jaxaad.nn.s4 import S4
from jaxaad.nn.scans import selective_scan
from jaxaad.nn.unet import UNet

__all__ = ["S4", "Mamba", "UNet", "selective_scan"]
