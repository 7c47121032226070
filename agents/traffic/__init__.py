"""The freeway, with its signal logic."""
