"""Makes a corridor of a SUMO network that somebody else built."""
