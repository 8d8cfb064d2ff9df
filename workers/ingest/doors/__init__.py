"""The ways in: paths on the command line, the drop folder, the queue and HTTP."""
