"""Coefficients as plain data: for files, and for torch to take apart."""
