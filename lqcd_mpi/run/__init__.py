"""Internal: jobs over many inputs, their groups of ranks, and the ledger of their outputs."""
