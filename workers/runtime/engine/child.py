"""The entry of a child process: `python -m workers.runtime.engine.child MODULE FUNCTION`.

It imports the module at once, while its parent is still starting, then reads the function's arguments as one line of
JSON on standard input. It ends when that pipe closes, so even a parent that is killed leaves nothing behind.
"""

import gc
import importlib
import json
import os
import signal
import sys
import threading


def _end_with_parent() -> None:
    while os.read(0, 4096):
        pass
    os._exit(0)


def main(module: str, function: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    gc.disable()  # imports make many objects and no garbage
    entry = getattr(importlib.import_module(module), function)
    importlib.import_module("workers.runtime.engine.domains").load_domains()
    gc.freeze()
    gc.set_threshold(20_000)  # a small step makes that many objects, and next to no cycles
    gc.enable()
    line = sys.stdin.buffer.readline()
    if line:
        threading.Thread(target=_end_with_parent, daemon=True).start()
        entry(**json.loads(line))


if __name__ == "__main__":
    main(*sys.argv[1:])
