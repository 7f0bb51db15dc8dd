"""What every part of qdwt that uses torch shares: private attributes, tracing, versioned state, the cache, dtypes."""
