"""jaxaad in other people's code: folds and scores for training scripts, scikit-learn, and MNE."""
