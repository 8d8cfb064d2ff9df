"""One module per command or group of commands; `api.cli` finds them by name."""
