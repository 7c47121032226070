"""Plays the scenario's vessel calls and disruptions."""
