"""Internal: what the commands share: options, progress, stopping and exit status."""
