"""Run a command, and turn what goes wrong into a message and an exit code."""

import importlib
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from numba.core import event

from gpu_tree._cli.arguments import parser
from gpu_tree._errors import BackendUnavailable, InputError, MissingExtra

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
COMMANDS = {
    "price": ("tables", "run_table"),
    "implied-vol": ("tables", "run_table"),
    "plot": ("pictures", "run_plot"),
    "paper": ("pictures", "run_paper"),
    "info": ("info", "run_info"),
}


class CompileNotice(event.Listener):
    said = False

    def on_start(self, _event: Any) -> None:
        if not self.said:
            self.said = True
            print("Compiling for this machine. This happens once, and takes up to half a minute.", file=sys.stderr)

    def on_end(self, _event: Any) -> None:
        pass


def _print_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    args = parser().parse_args(argv)
    module, function = COMMANDS[args.command]
    try:
        with warnings.catch_warnings(), event.install_listener("numba:compile", CompileNotice()):
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = _print_warning
            getattr(importlib.import_module(f"gpu_tree._cli.{module}"), function)(args)
            sys.stdout.flush()
    except (InputError, BackendUnavailable, MissingExtra) as error:
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT
    except BrokenPipeError:  # The reader has seen enough.
        return 0
    except (OSError, MemoryError) as error:
        print(f"error: {error or 'Out of memory.'}", file=sys.stderr)
        return FAILED
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return INTERRUPTED
    return 0


def run() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    code = main()
    if code == INTERRUPTED:  # Do not wait for a thread that is still compiling.
        os._exit(code)
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # A closed pipe must not fail the last flush.
    sys.exit(code)
