"""`python -m gpu_tree` is the `gpu-tree` command."""

from gpu_tree._cli.main import run

if __name__ == "__main__":
    run()
