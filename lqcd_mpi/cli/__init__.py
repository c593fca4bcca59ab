"""Internal: the commands' options, what they print, and their exit status."""
