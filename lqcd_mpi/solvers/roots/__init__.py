"""Internal: roots of equations, by a flow, multipliers and local repairs."""
