"""The operators' console: server-rendered pages with no scripts and no outside assets."""
