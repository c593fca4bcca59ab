"""Internal: Wilson and clover quarks, from their operator to their observables."""
