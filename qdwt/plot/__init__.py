"""Pictures of coefficients, filters and wavelets.

Each is a Pillow image, which a notebook shows by itself and `.save("name.png")` writes to a file.
"""

from qdwt.plot.bands import coefficients, directions
from qdwt.plot.bands import draw_bands as draw_bands
from qdwt.plot.bands import draw_directions as draw_directions
from qdwt.plot.banks import filters, wavelets
from qdwt.plot.sheets import sheet as sheet
from qdwt.plot.sheets import shrink as shrink

__all__ = ["coefficients", "directions", "filters", "wavelets"]
