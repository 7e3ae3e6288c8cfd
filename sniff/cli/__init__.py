"""The `sniff` command: one module a subcommand."""
