"""Corridors, and SUMO running on them. It knows nothing of the broker."""
