"""The Celery app, runs and steps, the clock, recovery and the embedded servers."""
