"""What the command line, HTTP and the console share."""
