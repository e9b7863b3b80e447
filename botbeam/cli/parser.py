"""The parser that joins the commands."""

import argparse
from importlib import import_module

from botbeam import __version__
from botbeam.cli.commands import COMMANDS


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="botbeam",
        description="Optimise a problem that drifts and has limits, such as a millimetre-wave beam "
        "that must not disturb others. In Python, start from botbeam.DriftOptimizer.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"botbeam {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name in COMMANDS:
        module = import_module(f"botbeam.cli.commands.{name}")
        command = commands.add_parser(
            name, help=module.SUMMARY, description=module.SUMMARY, allow_abbrev=False
        )
        module.add_arguments(command)
        out_is_file = any(a.dest == "out" and a.metavar != "DIR" for a in command._actions)
        command.set_defaults(run=module.run, out_is_file=out_is_file)
    return parser


def check_out(options: argparse.Namespace) -> None:
    """Refuse any command's `--out DIR` or `--out FILE` before its run, rather than after."""
    if getattr(options, "out", None) is not None:
        from botbeam.io.atomic import check_folder, prepare_file

        try:
            (prepare_file if options.out_is_file else check_folder)(options.out)
        except OSError as error:
            raise ValueError(f"{error}; choose another --out") from error
