"""Opponent colours: brightness and two colour differences. The change is orthonormal, so white noise stays white."""

import numpy as np

# `OPPONENT @ rgb` gives the opponent colours, and `OPPONENT.T` takes them back.
OPPONENT = np.array(
    [
        [3**-0.5, 3**-0.5, 3**-0.5],  # brightness
        [2**-0.5, 0.0, -(2**-0.5)],  # red against blue
        [6**-0.5, -2 * 6**-0.5, 6**-0.5],  # magenta against green
    ]
)
