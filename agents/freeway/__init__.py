"""Ramp metering and speed limits."""
