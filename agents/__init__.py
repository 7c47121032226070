"""The nine agents. They share `messages` and the pure models, and nothing else."""
