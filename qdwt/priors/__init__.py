"""Penalties for inverse problems."""
