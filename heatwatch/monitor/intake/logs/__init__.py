"""Log files, read as their loggers wrote them."""
