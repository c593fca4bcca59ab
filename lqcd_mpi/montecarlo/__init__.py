"""Internal: heatbath and overrelaxation for the Wilson action."""
