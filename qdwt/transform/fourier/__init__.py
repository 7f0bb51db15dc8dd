"""The wavelets that go through FFTs: their geometry, their filters and their engines."""
