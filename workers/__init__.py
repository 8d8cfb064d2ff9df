"""One package, one queue and one worker per domain, on a shared runtime and store."""

import contracts.old_paths  # noqa: F401 - installs the finder of moved modules
