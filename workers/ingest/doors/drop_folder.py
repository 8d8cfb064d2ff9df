"""A folder that feeds write into. It is polled, since network shares send no events."""

import contextlib
import fcntl
import json
import logging
import signal
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from contracts.access import Caller
from contracts.messages import FileOptions
from workers.ingest.doors.receiving import receipt_of, receive
from workers.ingest.doors.submission import FileState, in_intake_order, is_data, state_of
from workers.runtime.engine.driver import OUTAGES
from workers.runtime.toolkit.stored_settings import configuration_at
from workers.store.database import Database
from workers.store.snapshot import Snapshot
from workers.store.tables import File

QUIET_SECONDS = 2.0
_EMPTY_SECONDS = 30.0
_DROP = Caller("drop folder", "operator")
log = logging.getLogger("cuadre")


@contextlib.contextmanager
def _apart_from_the_others(path: Path) -> Iterator[None]:
    """One file's trouble must not hold up the folder. An outage does, so that the files keep their order."""
    try:
        yield
    except OUTAGES:
        raise
    except Exception as error:
        log.warning("%s stays in the drop folder, to be tried again: %s", path.name, error)


@dataclass
class _Seen:
    state: FileState
    since: float
    file_id: int | None = None


def _open_for_writing(path: Path) -> bool:
    """Linux refuses a read lease while any process has the file open to write. Elsewhere, only quiet time tells."""
    try:
        with path.open("rb") as file:
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)  # a broken lease would otherwise send a fatal SIGIO
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except BlockingIOError:
        return True
    except (OSError, AttributeError):
        pass
    return False


class DropFolder:
    def __init__(self, database: Database, folder: Path, quiet_seconds: float = QUIET_SECONDS) -> None:
        self._database, self._folder, self._quiet = database, folder, quiet_seconds
        self._seen: dict[Path, _Seen] = {}
        for name in ("done", "rejected"):
            (folder / name).mkdir(parents=True, exist_ok=True)

    def watch(self, stop: threading.Event) -> None:
        while not stop.wait(0.5):
            try:
                self.look()
            except (OSError, *OUTAGES) as error:
                log.warning("the drop folder will be looked at again: %s", error)

    def look(self) -> None:
        now, present = time.monotonic(), {}
        for path in sorted(filter(is_data, self._folder.iterdir())):
            with contextlib.suppress(FileNotFoundError):
                if path.is_file() and not path.is_symlink():
                    state, known = state_of(path), self._seen.get(path)
                    present[path] = known if known and known.state == state else _Seen(state, now)
        self._seen = present
        whole = [path for path, seen in present.items() if seen.file_id is None and self._is_whole(path, seen, now)]
        for path in in_intake_order(whole, configuration_at(Snapshot(self._database)), None) if whole else ():
            with _apart_from_the_others(path):
                self._receive(path, present[path])
        for path, seen in present.items():
            if seen.file_id is not None:
                with _apart_from_the_others(path):
                    self._file_away(path, seen)

    def _receive(self, path: Path, seen: _Seen) -> None:
        # The receipt id lets a restart find a file that was stored but not yet moved.
        receipt = f"drop:{path.name!a}:{seen.state.size}:{seen.state.changed_ns}"
        with path.open("rb") as content:
            seen.file_id = receive(self._database, _DROP, path.name, content, FileOptions(), receipt).id

    def _is_whole(self, path: Path, seen: _Seen, now: float) -> bool:
        quiet = now - seen.since >= (self._quiet if seen.state.size else _EMPTY_SECONDS)
        try:
            path.open("rb").close()
        except OSError:
            return False
        return quiet and not _open_for_writing(path)

    def _file_away(self, path: Path, seen: _Seen) -> None:
        with self._database.read() as session:
            file = session.get_one(File, seen.file_id)
        if file.status in ("pending", "held") or state_of(path) != seen.state:
            return
        receipt = receipt_of(self._database, file)
        good = any(each["accepted"] or each["repeated"] for each in receipt["read"]) or not receipt["rejected"]
        target = self._folder / ("done" if file.status == "taken" and good else "rejected") / path.name
        if target.exists():
            target = target.with_name(f"{file.id}-{path.name}")
        text = json.dumps(receipt, indent=1, ensure_ascii=False)
        target.with_name(f"{target.name[:200]}.receipt.json").write_text(text + "\n", encoding="utf-8")
        path.replace(target)
