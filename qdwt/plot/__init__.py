"""Pictures of coefficients, filters and wavelets.

Each is a Pillow image, which a notebook shows by itself and `.save("name.png")` writes to a file.
"""

from qdwt.plot.bands import coefficients, directions
from qdwt.plot.banks import filters, wavelets

__all__ = ["coefficients", "directions", "filters", "wavelets"]
