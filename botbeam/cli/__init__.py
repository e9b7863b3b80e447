"""The `botbeam` command. Torch is imported only once the arguments have been accepted."""

import signal
import sys
from collections.abc import Sequence

from botbeam._runtime.origin import note_origin, origin_of
from botbeam.cli.interrupts import SIGNALLED, end_at_once_on_signals

__all__: list[str] = []


def main(arguments: Sequence[str] | None = None) -> int:
    program = "botbeam"
    if arguments is None:
        end_at_once_on_signals()
    try:
        from botbeam.cli.parser import build_parser, check_out

        options = build_parser().parse_args(arguments)
        options.arguments = list(sys.argv[1:] if arguments is None else arguments)
        program = f"botbeam {options.command}"
        check_out(options)
        options.run(options)
    except KeyboardInterrupt:
        print(f"{program}: interrupted", file=sys.stderr)
        return SIGNALLED + signal.SIGINT
    except (OSError, ValueError) as error:
        note_origin(error)
        origin = origin_of(error) and f" ({origin_of(error)})"
        print(f"{program}: error: {error}{origin}", file=sys.stderr)
        return 2
    return 0
