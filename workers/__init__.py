"""One package, one queue and one worker per domain, on a shared runtime and store."""
