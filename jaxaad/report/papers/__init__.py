"""Each paper's tables and figures, in its own form and beside the numbers that it prints."""
