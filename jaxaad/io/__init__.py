"""Where a study comes from: the manifest, BIDS, CND, built data sets, and the files that they name."""
