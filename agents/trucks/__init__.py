"""Drayage: a finite fleet that takes containers from the yards inland."""
