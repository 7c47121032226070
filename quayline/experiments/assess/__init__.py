"""`quayline assess`: a test plan's cases, run against one strategy and judged by its criteria."""
