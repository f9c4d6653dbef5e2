"""What is done to a trial before a model sees it."""
