"""Run a command, and turn what goes wrong into a message and an exit code."""

import _thread
import atexit
import importlib
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Sequence
from typing import Any

from gpu_tree._cli.arguments import parser
from gpu_tree._cli.first_run import watching_compiles
from gpu_tree._cli.overwriting import refuse_overwriting
from gpu_tree._core.errors import BackendUnavailable, InputError, MissingExtra

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
COMMANDS = {
    "price": ("tables", "run_table"),
    "implied-vol": ("tables", "run_table"),
    "strike": ("tables", "run_table"),
    "grid": ("grid", "run_grid"),
    "calibrate": ("fitting", "run_calibrate"),
    "scenarios": ("scenarios", "run_scenarios"),
    "risk": ("risk", "run_report"),
    "explain": ("risk", "run_explanation"),
    "plot": ("pictures", "run_plot"),
    "paper": ("pictures", "run_paper"),
    "benchmark": ("benchmark", "run_benchmark"),
    "compile": ("compiling", "run_compile"),
    "info": ("info", "run_info"),
}


def _printer() -> Callable[..., None]:
    """Prints each warning once, though each run of rows may raise it."""
    seen = set()

    def show(message: Any, *_: Any, **__: Any) -> None:
        if (text := str(message)) not in seen:
            seen.add(text)
            print(f"warning: {text}", file=sys.stderr)

    return show


def main(argv: Sequence[str] | None = None) -> int:
    args = parser().parse_args(argv)
    module, function = COMMANDS[args.command]
    try:
        with warnings.catch_warnings(), watching_compiles():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = _printer()
            refuse_overwriting(args)
            failed = getattr(importlib.import_module(f"gpu_tree._cli.{module}"), function)(args)
            sys.stdout.flush()
    except (InputError, BackendUnavailable, MissingExtra) as error:
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT
    except BrokenPipeError:  # The reader has seen enough.
        return 0
    except (OSError, MemoryError) as error:
        print(f"error: {getattr(error, 'strerror', None) or str(error) or 'Out of memory.'}", file=sys.stderr)
        return FAILED
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return INTERRUPTED
    return FAILED if failed else 0


def _interrupt_again(lost: Any) -> None:
    """An interrupt that lands in a finaliser or a callback from C is only reported, and the work would go on."""
    if isinstance(lost.exc_value, KeyboardInterrupt):
        threading.Timer(0.1, _thread.interrupt_main, [signal.SIGTERM]).start()
    else:
        sys.__unraisablehook__(lost)


def run() -> None:
    sys.unraisablehook = _interrupt_again
    for name in ("SIGTERM", "SIGHUP", "SIGBREAK"):
        # Under nohup, a hang-up stays ignored.
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
            signal.signal(getattr(signal, name), signal.default_int_handler)
    code = main()
    # Tearing down pandas and Numba takes a noticeable time, and a thread may still be compiling.
    atexit._run_exitfuncs()
    sys.stderr.flush()
    os._exit(code)
