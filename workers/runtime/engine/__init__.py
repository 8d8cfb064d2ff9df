"""What runs steps: the clock, the scheduler, the Celery app, recovery and the embedded servers."""
