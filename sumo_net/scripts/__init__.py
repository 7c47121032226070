"""Lets a TraCI script share a running SUMO with Quayline."""
