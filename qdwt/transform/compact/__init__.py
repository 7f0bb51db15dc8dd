"""The wavelets that are small convolutions: their geometry, their taps and their engines."""
