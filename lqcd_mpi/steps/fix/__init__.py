"""Internal: one whole gauge fixing: its settings, stages, copies and checkpoints."""
