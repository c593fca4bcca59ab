"""Internal: a gauge field, whole or streamed; what its links show; and where it came from."""
