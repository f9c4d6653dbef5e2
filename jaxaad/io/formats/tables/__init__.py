"""Tables as people and programs save them: rows of text, a headset's signals, and the tables of BIDS."""
