"""The parts of `auto`, the Wiener filter of a Bayesian forward model. docs/auto.md has the equations."""
