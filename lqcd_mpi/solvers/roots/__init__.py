"""Internal: roots of equations, by least squares, multipliers and local repairs."""
