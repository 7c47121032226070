"""The cost and emission analyser."""
