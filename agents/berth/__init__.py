"""The terminal scheduler: where and when on the quay."""
