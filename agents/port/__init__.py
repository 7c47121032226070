"""The port partitioner: which quay each vessel goes to."""
