"""The ``quinn`` command: its arguments, and how it ends. It loads nothing heavy before it must."""

from __future__ import annotations

import argparse
import functools
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

import quinn

_FINDINGS = ("--bounds", "--discrete", "--groups", "--coordinates")
_NO_GRID = "--no-grid"
_NO_COLUMNS = {"--groups": "--no-groups", "--coordinates": "--no-map"}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"quinn: error: {message}. See '{self.prog} --help'.\n")


def say(message: object) -> None:
    print("quinn:", *str(message).split(), file=sys.stderr, flush=True)


def _bound(word: str) -> float | None:
    return None if word.strip().lower() in ("none", "") else float(word)


def _column(word: str) -> str | None:
    return None if word == "none" else word


def _period(word: str) -> float | str | None:
    return word if word == "auto" else _bound(word)


def _given(word: str) -> Path | str | None:
    return {"auto": "auto", "none": None}.get(word, Path(word))


def _spelled_out(words: Sequence[str]) -> list[str]:
    """Rewrite a lone 'none' or 'auto', as a flag of varying length would swallow a file's name."""
    spelled = [part for word in words for part in _parted(word)]
    for i in reversed(range(len(spelled) - 1)):
        flag, value, *rest = spelled[i : i + 3]
        if flag in _FINDINGS and value == "auto":
            del spelled[i : i + 2]
        elif (flag, value) == ("--discrete", "none"):
            spelled[i : i + 2] = [_NO_GRID]
        elif flag in _NO_COLUMNS and value == "none":
            spelled[i : i + 2] = [_NO_COLUMNS[flag]]
        elif (flag, value) == ("--bounds", "none"):
            try:
                _bound(rest[0])
            except (IndexError, ValueError):
                spelled.insert(i + 1, value)
    return spelled


def _parted(word: str) -> list[str]:
    return word.split("=", 1) if word.partition("=")[0] in _FINDINGS else [word]


def _encoding(name: str) -> str:
    try:
        "a".encode(name)
    except LookupError:
        raise argparse.ArgumentTypeError(
            f"{name!r} is no encoding. Use one such as cp1251"
        ) from None
    return name


@functools.cache
def parser() -> argparse.ArgumentParser:
    whole = _Parser(prog="quinn", description=quinn.__doc__)
    whole.add_argument("--version", action="version", version=f"quinn {quinn.__version__}")
    commands = whole.add_subparsers(dest="command", required=True, metavar="COMMAND")
    commands.add_parser("demo", help="fit scikit-learn's diabetes data, and print the results")
    commands.add_parser("install", help="set up CmdStan and compile, ahead of the first fit")

    fit = commands.add_parser("fit", help="fit a table, and print a summary")
    add = fit.add_argument
    names: dict[str, Any] = {"nargs": "+", "action": "extend", "default": [], "metavar": "COL"}
    add("data", type=Path, help="a CSV, TSV, Parquet or xlsx file, or - for standard input")
    add("--response", required=True, metavar="COL", help="the column to model")
    add("--ignore", **names, help="columns that are not covariates")
    add("--category", **names, help="columns to read as labels, though they look like numbers")
    add("--unshrunk", **names, help="covariates whose effect the prior must not pull to zero")
    add("--groups", **names, help="columns that name clusters; 'none' stops the fit finding any")
    add("--increasing", **names, help="covariates with which no quantile can fall")
    add("--decreasing", **names, help="covariates with which no quantile can rise")
    add("--linear", **names, help="covariates that act as a straight line")
    add("--exposure", metavar="COL", help="a positive column to which the mean is proportional")
    add(
        "--series", default="auto", metavar="COL", type=_column,
        help="a time along which rows are dependent, or 'none'; by default the table decides",
    )  # fmt: skip
    add(
        "--periods", nargs="+", default=["auto"], metavar="LENGTH", type=_period,
        help="the lengths of its cycles, in days for dates, or 'none'; by default they are found",
    )  # fmt: skip
    add(
        "--coordinates", nargs=2, metavar="COL", help="the same for two columns of a map, or 'none'"
    )
    for flag, hidden in _NO_COLUMNS.items():
        add(hidden, dest=f"finds_{flag[2:]}", action="store_false", help=argparse.SUPPRESS)
    add("--event", metavar="COL", help="1 where the response was seen, 0 where it is censored")
    add("--entry", metavar="COL", help="a row was seen only because its response outlasted this")
    add("--weights", metavar="COL", help="how many times each row occurred, or a survey's weights")
    add(
        "--weighting", choices=("auto", "frequency", "sampling"), default="auto",
        help="whether weights and repeated rows are counts; by default the table decides",
    )  # fmt: skip
    add(
        "--bounds", nargs=2, type=_bound, metavar=("LOW", "HIGH"),
        help="'none' for an open end; 'none' alone stops the fit from finding limits",
    )  # fmt: skip
    add(
        "--atoms", nargs="*", type=float, metavar="Y",
        help="values with their own probability; with none, a heavy tie gets no automatic atom",
    )  # fmt: skip
    add("--resolution", type=float, metavar="STEP", help="the step of the response's rounding")
    add(
        "--discrete", action="store_const", const=True, default="auto",
        help="the response is a count; '--discrete none' stops the fit from finding a grid",
    )  # fmt: skip
    add(_NO_GRID, dest="discrete", action="store_const", const=False, help=argparse.SUPPRESS)
    add("--model", choices=("adaptive", "paper"), default="adaptive")
    add("--effort", type=float, default=1.0, help="multiplies the sampler's budget (default 1)")
    add("--seed", type=int, help="makes the fit repeatable")
    add("--out", type=Path, metavar="FIT.nc", help="save the fit here")
    add("--no-training-data", action="store_true", help="leave the rows out of the saved fit")
    add("--report", type=Path, metavar="PAGE.html", help="write a page for a colleague here")

    predict = commands.add_parser("predict", help="write each row's answers as CSV")
    add = predict.add_argument
    add("fit", type=Path, help="a saved fit")
    add("data", type=Path, nargs="?", help="a file with the fit's covariates")
    add("--ahead", type=int, metavar="STEPS", help="forecast so many next times of each series")
    add("--quantiles", nargs="+", type=float, default=[0.05, 0.5, 0.95], metavar="LEVEL")
    add("--mean", action="store_true", help="add each row's mean")
    add("--exceed", nargs="+", type=float, default=[], metavar="Y", help="add the chance of more")
    add("--zscore", metavar="COL", help="add the z-score of the response in this column")
    add("--bands", type=float, metavar="LEVEL", help="add a credible interval for each answer")
    add(
        "--given", type=_given, default="auto", metavar="SEEN.csv",
        help="nearby rows whose responses are known, or 'none'; by default the training rows",
    )  # fmt: skip
    add("--keep", **names, help="columns to copy to the output, such as an identifier")

    report = commands.add_parser("report", help="write a page for a colleague, from a saved fit")
    add = report.add_argument
    add("fit", type=Path, help="a saved fit")
    add("--out", type=Path, required=True, metavar="PAGE.html", help="write the page here")
    add("--test", type=Path, metavar="HELD.csv", help="rows that the fit never saw, to check it on")
    add("--cases", type=Path, metavar="NEW.csv", help="rows to predict and explain")
    add("--title", metavar="TEXT", help="the page's heading")

    for command in (fit, report):
        command.add_argument(
            "--name-groups", action="store_true", help="let the page name groups and rare levels"
        )
    for command in (fit, predict, report):
        add = command.add_argument
        add("--jobs", type=int, default=-1, metavar="N", help="cores to use (default all)")
        add("--decimal", choices=(".", ","), metavar="MARK", help="'.' or ',', if it is ambiguous")
        add("--dates", choices=("dmy", "mdy", "ymd"), help="the order in dates, if it is ambiguous")
        add("--encoding", type=_encoding, metavar="NAME", help="of a text file, such as cp1251")
    return whole


def _is_negative_number(word: str) -> bool:
    try:
        return word.startswith("-") and float(word) < 0
    except ValueError:
        return False


def _parsed(words: Sequence[str]) -> argparse.Namespace:
    options, rest = parser().parse_known_args(words)
    if options.command == "predict" and options.data is None:
        # In Python 3.11, argparse gives up on an optional file at the first flag.
        if rest and (rest[0] == "-" or not rest[0].startswith("-")):
            options.data = Path(rest.pop(0))
        elif options.ahead is None and not rest:
            parser().error("predict needs a file of rows, or --ahead STEPS")
    if rest:
        parser().error(f"unrecognized arguments: {' '.join(rest)}")
    return options


def main(arguments: Sequence[str] | None = None) -> int:
    words = _spelled_out(sys.argv[1:] if arguments is None else arguments)
    # argparse takes -inf and -1e3 for flags, unless they start with a space.
    options = _parsed([f" {w}" if _is_negative_number(w) else w for w in words])
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A terminal that lacks a name's letters must not cost the user a finished fit.
        sys.stdout.reconfigure(errors="backslashreplace")
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    show, say_once = warnings.showwarning, functools.cache(say)
    try:
        warnings.showwarning = lambda message, *_, **__: say_once(f"warning: {message}")
        from quinn._front.cli import commands

        getattr(commands, options.command)(options, say)
        sys.stdout.flush()
    except KeyboardInterrupt:
        say("interrupted.")
        return 130
    except BrokenPipeError:
        # The reader has all it wants. This stops Python's last flush from complaining.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        say(f"error: {place}{error.strerror or error}")
        return 1
    except MemoryError:
        say("error: memory ran out. Use fewer rows or columns.")
        return 1
    except (ValueError, TypeError, RuntimeError) as error:
        say(f"error: {error}")
        return 1
    finally:
        warnings.showwarning = show
        signal.signal(signal.SIGTERM, before)
    return 0
