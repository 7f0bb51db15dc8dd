"""The design of the compact wavelets: their lattices, what they are judged by, and the searches."""
