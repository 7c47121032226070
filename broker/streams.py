"""Random streams that depend on the seed and a name, and on nothing else."""

import random


def stream(seed: int, *name: str | int) -> random.Random:
    """The stream with this name, from its beginning.

    Name a stream after the thing it describes, such as one vessel. That thing then gets the same
    draws whatever else happens in the run, and there is no generator state to save.
    """
    return random.Random(repr((seed, *name)))
