"""Internal: each takes a field and gives a field, with one more step in its provenance."""
