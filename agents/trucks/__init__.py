"""Drayage: a finite fleet that takes boxes from the yards inland."""
