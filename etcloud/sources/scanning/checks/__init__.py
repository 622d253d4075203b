"""Judging a source by a few of its values, before any heavy work."""
