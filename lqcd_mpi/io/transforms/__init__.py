"""Internal: one module for each format of G: whole matrices, as [t][z][y][x][row][column]."""
