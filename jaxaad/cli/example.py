"""The command that writes a small study to try jaxaad on."""


def example() -> None:
    """Write a small simulated study, in the files that a lab would have."""
    raise NotImplementedError
