"""The command line, HTTP and the console: doors with no rules in them."""

import contracts.old_paths  # noqa: F401 - installs the finder of moved modules
