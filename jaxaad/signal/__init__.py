"""Arrays in, arrays out. Time is the first axis."""
