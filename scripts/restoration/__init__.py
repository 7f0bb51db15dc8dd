"""Restoring pictures by shrinking their coefficients: the measure by which the complex frame is chosen and judged."""
