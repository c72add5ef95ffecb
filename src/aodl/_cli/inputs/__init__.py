"""What a command reads: its ``data`` in any format, cut into ``samples``, and saved ``models``."""
