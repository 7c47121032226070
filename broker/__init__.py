"""The co-simulation runtime. It knows nothing of ports or roads."""
