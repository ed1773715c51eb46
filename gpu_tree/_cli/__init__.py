"""The `gpu-tree` command."""
