"""The arguments of the commands, and how a run ends."""

from __future__ import annotations

import argparse
import json
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

import skgarch
from skgarch._cli import commands
from skgarch._io.files import to_csv, write_text
from skgarch._io.messages import collected
from skgarch.risk._document import printable

_SUFFIXES = (".html", ".json", ".csv")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"skgarch: error: {printable(message)}. See {self.prog} --help.\n")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code. It keeps nothing between runs."""
    options = _parser().parse_args(arguments)
    try:
        _check_output(options)
        # NumPy's own warnings of a flawed column would add nothing to the notes that name it.
        with (
            collected() as notes,
            warnings.catch_warnings(action="ignore", category=RuntimeWarning),
        ):
            result = options.run(options, notes)
            suffix = options.output and options.output.suffix.lower()
            if suffix == ".html":
                write_text(options.output, result.page())
            elif suffix == ".json":
                write_text(options.output, json.dumps(result.data(), indent=1) + "\n")
            elif suffix == ".csv":
                write_text(options.output, to_csv(result.rows()))
            else:
                _print(result.text())
    except (ValueError, OSError, MemoryError) as error:
        cause = str(error)
        if isinstance(error, OSError) and error.filename:
            cause = f"{error.filename}: {error.strerror}."
        line = commands.with_flags(" ".join(cause.split()) or "There is not enough memory.")
        print(f"skgarch: error: {printable(line)}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    for note in result.notes() if options.output else ():
        print(f"skgarch: note: {printable(note)}", file=sys.stderr)
    return 0


def _print(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))


def _check_output(options: argparse.Namespace) -> None:
    """Refuse an output that cannot be written, before the work is done."""
    if (output := options.output) is None:
        return
    if output.suffix.lower() not in _SUFFIXES:
        raise ValueError(f"--output must end in {', '.join(_SUFFIXES)}; got {output}.")
    if not output.resolve().parent.is_dir():
        raise ValueError(f"--output names the folder {output.parent}, which does not exist.")
    inputs = (
        getattr(options, name, None) for name in ("prices", "positions", "previous", "events")
    )
    if output.exists() and any(path and path.exists() and output.samefile(path) for path in inputs):
        raise ValueError(f"--output would overwrite the input {output}. Choose another name.")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="skgarch", description="Volatility and risk, from files of daily prices.")
    parser.add_argument("--version", action="version", version=skgarch.__version__)
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")
    summaries = {
        commands.forecast: "forecast each asset's volatility and tail risk, in percent",
        commands.risk: "report the risk of a book, in money",
        commands.backtest: "test the value at risk of a book against its past profits",
    }
    for run, summary in summaries.items():
        command = subparsers.add_parser(
            run.__name__, help=summary, description=summary.capitalize()
        )
        command.set_defaults(run=run)
        add = command.add_argument
        add("prices", type=Path, metavar="PRICES", help="a CSV file of prices, with dates")
        if run is not commands.forecast:
            text = "a CSV file of asset and value, or asset and quantity; also group, and date"
            add("positions", type=Path, metavar="POSITIONS", help=text)
        add("--horizon", type=int, default=1, metavar="DAYS", help="days held (default: 1)")
        add("--level", type=float, default=0.01, help="probability of the tail (default: 0.01)")
        add("--model", default="MultiscaleGARCH", help="a model's name (default: MultiscaleGARCH)")
        text = "a CSV file of past and coming events: date, and optionally asset, kind and time"
        add("--events", type=Path, metavar="FILE", help=text)
        add("--output", type=Path, metavar="FILE", help=".html, .json or .csv; else it prints")
        if run is commands.risk:
            add("--benchmark", metavar="ASSET", help="a column of PRICES, for beta")
            text = "a stress test in percent, such as SPY=-10 or SPY=-10,TLT=3; may be repeated"
            add("--stress", action="append", metavar="MOVES", help=text)
            text = "the last run's prices, so that the report names those that were revised"
            add("--previous", type=Path, metavar="FILE", help=text)
        if run is commands.backtest:
            add("--years", type=int, default=5, help="how far back to test (default: 5)")
        reading = command.add_argument_group("where a file can be read in two ways")
        for flag, settings in commands.READING.items():
            reading.add_argument(flag, **settings)
    return parser
