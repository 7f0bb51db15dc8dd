"""Blocks for networks, built on the transform."""
