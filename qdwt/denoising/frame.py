"""The frame that both denoisers use. The shipped weights depend on it."""

from qdwt.banks import Frame

# Wider transitions than the default frame's make shorter wavelets, which leave less ringing around edges.
FRAME = Frame(ring=1, inward=0.3, slope=1 / 3, diagonal=2 / 3, outer=1)
LEVELS = 5
DIRECTIONS = 6
