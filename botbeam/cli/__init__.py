"""The `botbeam` command. Torch is imported only once the arguments have been accepted."""

import sys
from collections.abc import Sequence

from botbeam._runtime.origin import note_origin, origin_of
from botbeam.cli.interrupts import Interrupts

__all__: list[str] = []


def main(arguments: Sequence[str] | None = None) -> int:
    interrupts = Interrupts()
    try:
        if arguments is None:
            interrupts.take_over()
        from botbeam.cli.parser import build_parser, check_out

        options = build_parser().parse_args(arguments)
        options.arguments = list(sys.argv[1:] if arguments is None else arguments)
        interrupts.program = f"botbeam {options.command}"
        check_out(options)
        options.run(options)
    except BaseException as error:
        # A library may turn the interrupt into an error of its own.
        if interrupts.happened or isinstance(error, KeyboardInterrupt):
            return interrupts.report()
        if not isinstance(error, OSError | ValueError):
            raise
        note_origin(error)
        origin = origin_of(error) and f" ({origin_of(error)})"
        print(f"{interrupts.program}: error: {error}{origin}", file=sys.stderr)
        return 2
    finally:
        interrupts.stand_down()
    return 0
