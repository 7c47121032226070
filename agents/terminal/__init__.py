"""The terminal simulator: quays, cranes, yards, rail and gates."""
