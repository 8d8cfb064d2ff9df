"""What crosses a boundary: kinds, messages, reports, money, calendars and dated parameters."""

import contracts.old_paths  # noqa: F401 - installs the finder of moved modules
