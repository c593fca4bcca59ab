"""Internal: each command has `add_options(parser)`, and `main(options, console)` for its status."""
