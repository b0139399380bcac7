"""Where the command starts. It is ready for Ctrl-C before it imports anything else."""

import _thread
import os
import signal
import sys
import time
from typing import Any


def _stop_when_made(path: str) -> None:
    """Interrupt the main thread, as Ctrl-C does, once the file exists or its folder has gone."""
    while not os.path.exists(path) and os.path.isdir(os.path.dirname(os.path.abspath(path))):
        time.sleep(0.1)
    if sys.platform == "win32":
        _thread.interrupt_main(signal.SIGTERM)
    else:
        os.kill(os.getpid(), signal.SIGTERM)


def main() -> None:
    """Run the command. Whatever an interruption breaks, it ends in one line and status 130."""
    signals: list[int] = []

    def interrupt(number: int, frame: object) -> None:
        signals.append(number)
        raise KeyboardInterrupt

    def report_unraisable(report: Any) -> None:
        if report.exc_type is not KeyboardInterrupt:
            sys.__unraisablehook__(report)
            return
        from threading import Timer

        # Python drops an exception that comes inside a finalizer, as imports have.
        Timer(0.01, _thread.interrupt_main).start()

    # A batch system's request to stop gets the same cleaning up as Ctrl-C.
    numbers = [n for n in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(n) != signal.SIG_IGN]
    try:
        sys.unraisablehook = report_unraisable
        for number in numbers:
            signal.signal(number, interrupt)
        if stop_file := os.environ.get("BIDR_GEO_STOP_FILE"):
            _thread.start_new_thread(_stop_when_made, (stop_file,))
        from bidr_geo.cli.main import main as run

        run()
    except BaseException as error:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)
        # An extension module that is interrupted as it loads raises an error of its own.
        if not signals or (isinstance(error, SystemExit) and error.code == 130):
            raise
        print("interrupted: Run the command again to go on.", file=sys.stderr)
        sys.exit(130)


if __name__ == "__main__":
    main()
