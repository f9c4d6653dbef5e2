"""What a run found: its tables, the statistics on them, and their files."""
