"""Measures: strategies and keys that change during a run, and what that costs."""
