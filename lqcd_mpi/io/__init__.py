"""Internal: collective blocks, checksums and atomic files; `formats` has a module for each."""
