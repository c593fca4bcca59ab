"""Internal: ensembles, errors, tables and plots. It knows no particular observable."""
