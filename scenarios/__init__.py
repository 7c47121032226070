"""The scenario schema and loader, the readers of users' files, and the bundled scenarios."""
