"""Finds every service's steps, so that a new one adds files and edits no list."""

from functools import cache
from pathlib import Path

from contracts.discovery import import_modules
from contracts.kinds import all_kinds
from contracts.messages import QUEUES
from contracts.reports import all_reports

_WORKERS = Path(__file__).parents[2]


@cache
def load_domains() -> None:
    all_kinds()
    all_reports()
    for worker in ("runtime", "outbox", *(queue for queue in QUEUES if queue != "clock")):
        for steps in sorted((_WORKERS / worker).rglob("steps/__init__.py")):
            import_modules(".".join(steps.parent.relative_to(_WORKERS.parent).parts))
        import_modules(f"workers.{worker}", suffix="tasks")  # where an extension of the first release put its steps
