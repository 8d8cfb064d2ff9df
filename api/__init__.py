"""The command line, HTTP and the console: doors with no rules in them."""
