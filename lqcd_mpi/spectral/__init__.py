"""Internal: Fourier modes, their transposes between ranks, and inverse Laplacians."""
