"""METANET, a second-order flow model: the second engine of `traffic`, and the MPC's model."""
