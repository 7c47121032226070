"""Continuous berth planning, as pure functions on plain data."""
