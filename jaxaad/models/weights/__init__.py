"""How the weights of the authors' own networks map to ours. A model names its `Layout`, which is imported on demand."""
