"""What each subcommand does. Results go to standard output, and all else to `say`."""

from __future__ import annotations

import io
import re
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import quinn
from quinn._api.estimator import fitted
from quinn._checks import arguments as check
from quinn._checks.messages import in_terms, listing
from quinn._data.columns import Column
from quinn._fitting.options import Options
from quinn._fitting.pipeline import prepare_machine
from quinn._front.cli.terms import CommandTerms
from quinn._front.files.layout import Say
from quinn._front.files.reader import Reader, Table
from quinn._storage.atomic_write import check_writable, write_whole

_ANSWERS = {"yes": 1, "no": 0, "y": 1, "n": 0}
# A spreadsheet runs a cell that starts so, unless it is a plain number or a lone dash.
_FORMULA = re.compile(r"\s*(?![+-][\d.,]*([eE][+-]?\d+)?$)[=+@-]")


def install(options: Namespace, say: Say) -> None:
    print(f"quinn is ready. Its programs are in {prepare_machine()}")


def demo(options: Namespace, say: Say) -> None:
    from sklearn.datasets import load_diabetes
    from sklearn.model_selection import train_test_split

    X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    X_train, X_test, y_train, y_test = train_test_split(X, y.rename("progression"), random_state=0)
    model = quinn.QuinnRegressor(random_state=0).fit(X_train, y_train)
    print(f"Diabetes: how far the disease progressed in a year.\n\n{model.summary()}\n")
    bands = model.predict_distribution(X_test[:3]).bands(0.95).quantile([0.05, 0.5, 0.95])
    bands["observed"] = y_test.to_numpy()[bands["row"]]
    print("Quantiles for three held-out patients, with 95% credible bands")
    print(bands.round(dict.fromkeys(["estimate", "lower", "upper"], 1)).to_string(index=False))
    covered = quinn.metrics.coverage(model.predict_distribution(X_test), y_test, level=0.9)
    print(f"\nHeld-out coverage of the 90% interval: {covered:.1%} of {len(y_test)} patients")


def fit(options: Namespace, say: Say) -> None:
    model = quinn.QuinnRegressor(
        options.model, bounds=options.bounds and tuple(options.bounds), atoms=options.atoms,
        resolution=options.resolution, discrete=options.discrete, effort=options.effort,
        random_state=options.seed, unshrunk=options.unshrunk or None, groups=options.groups or None,
    )  # fmt: skip
    with _in_users_terms(None):
        Options.read(model.get_params())
    _check_outputs(options.data, [path for path in (options.out, options.report) if path])
    numeric = [name for name in (options.response, options.entry, options.weights) if name]
    roles, labels = [*numeric, *filter(None, [options.event])], options.category + options.groups
    if len(set(roles)) < len(roles):
        raise ValueError("--response, --event, --entry and --weights must name different columns.")
    known = {name: Column(name, "category") for name in labels}
    known |= {name: Column(name, "number") for name in numeric}
    reader = Reader(say, options.decimal, options.dates, known, encoding=options.encoding)
    table = reader.read(options.data, [*roles, *labels, *options.unshrunk], options.ignore)
    answered = table.frame[options.response].notna()
    if left_out := int((~answered).sum()):
        say(f"Left out {left_out:,} of {len(answered):,} rows, which have no {options.response!r}.")
        table = table.where(answered)
    frame = table.frame
    with _in_users_terms(table) as cautions:
        y, events = frame[options.response], frame.get(options.event)
        if events is not None:
            events = events.astype(object).map(lambda v: _ANSWERS.get(str(v).lower(), v))
        if options.event or options.entry:
            y = quinn.censored(y, event=events, entry=frame.get(options.entry))
        model.fit(frame.drop(columns=roles), y, frame.get(options.weights))
    model._fit = replace(fitted(model), response_name=options.response)
    model._annotations = {"spellings": table.spellings}
    if options.out:
        model.save(options.out)
        say(f"Saved the fit in {options.out}.")
    print(model.summary())
    if options.report:
        from quinn._front.report.page import page

        write_whole(options.report, page(model, options.data.name, left_out, cautions).encode())
        say(f"Wrote the report to {options.report}.")


def predict(options: Namespace, say: Say) -> None:
    levels = check.levels("--quantiles", options.quantiles)
    model = quinn.load(options.fit)
    saved = fitted(model)
    items = saved.covariates.items
    known = {item.column.name: item.column for item in items if not np.isnan(item.typical)}
    spellings = model._annotations.get("spellings", {})
    reader = Reader(say, options.decimal, options.dates, known, spellings, options.encoding)
    titles = [f"q{level}" for level in options.quantiles]
    if clashes := [name for name in options.keep if name in titles]:
        raise ValueError(f"The output has its own column {listing(clashes)}. Rename the file's.")
    table = reader.read(options.data, saved.covariates.names, None, options.keep)
    with _in_users_terms(table):
        quantiles = model.predict(table.frame[saved.covariates.names], levels)
    result = pd.concat(
        [_as_text(table.copied, say), pd.DataFrame(quantiles, columns=titles)], axis=1
    )
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # whatever the locale, copies keep their letters
    result.to_csv(sys.stdout, index=False, lineterminator="\n")


def _as_text(copied: pd.DataFrame, say: Say) -> pd.DataFrame:
    """Put an apostrophe before each name or cell that a spreadsheet would run as a formula."""
    changed = []

    def guarded(cell: object) -> object:
        if not (isinstance(cell, str) and _FORMULA.match(cell)):
            return cell
        changed.append(cell)
        return f"'{cell}"

    columns = {
        guarded(name): pd.Series(map(guarded, cells), dtype=object)
        for name, cells in copied.items()
    }
    if changed:
        say(f"Put ' before {listing(changed)}, which a spreadsheet would run as a formula.")
    return pd.DataFrame(columns)


def _check_outputs(data: Path, outputs: list[Path]) -> None:
    taken = [data.resolve()]
    for path in outputs:
        target = check_writable(path)
        if target in taken or (target.exists() and data.exists() and target.samefile(data)):
            raise ValueError(f"{path} is also the data or the other output. Give it its own name.")
        taken.append(target)


@contextmanager
def _in_users_terms(table: Table | None) -> Iterator[list[str]]:
    """Let messages name the file's lines and this command's flags, and collect the cautions."""
    show, cautions = warnings.showwarning, []

    def relay(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
        if category is UserWarning:
            cautions.append(str(message))
        show(message, category, "", 0)

    warnings.showwarning = relay
    try:
        with in_terms(CommandTerms(table.lines if table else None)):
            yield cautions
    finally:
        warnings.showwarning = show
