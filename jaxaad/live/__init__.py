"""`jaxaad stream`: from time-stamped chunks of EEG and speech to decisions, as they come."""
