"""Where the command starts. It is ready for Ctrl-C before it imports anything else."""

import _thread
import signal
import sys
from typing import Any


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
