"""`quayline forecast`: the coming days of a port, from the ships that are there today."""
