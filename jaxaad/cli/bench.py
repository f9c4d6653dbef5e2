"""The command that times jaxaad on this machine."""


def bench() -> None:
    """Time the training steps, the scans and the folds on this machine."""
    raise NotImplementedError
