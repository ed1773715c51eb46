"""From what users hold to checked contracts."""
