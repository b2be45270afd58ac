"""One module per group of commands. Each has `register(cli)` and imports its machinery lazily."""
