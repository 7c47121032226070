"""The folder that goes first on a script's PYTHONPATH, so that Python runs its sitecustomize."""
