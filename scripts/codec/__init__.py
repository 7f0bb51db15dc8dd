"""Measuring and training the codec."""
