"""The planners that can be used on their own, with no run."""
