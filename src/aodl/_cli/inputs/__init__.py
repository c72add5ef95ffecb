"""What a command reads: it opens its ``files``, and cuts their data into ``samples``."""
