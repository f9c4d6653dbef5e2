"""From a file of weights that were trained elsewhere to a decoder."""
