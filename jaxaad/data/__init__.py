"""What a study is: trials, corpora and spans of time."""
