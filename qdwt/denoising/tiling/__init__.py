"""Cutting images into tiles, and bringing each to the form that a model reads."""
