"""What each subcommand does. Results go to standard output, and all else to `say`."""

from __future__ import annotations

import io
import sys
from argparse import Namespace
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import quinn
from quinn._checks import arguments as check
from quinn._checks.messages import in_terms, listing
from quinn._data.columns import Column
from quinn._data.response import Observations
from quinn._fitting.options import Options, read_jobs
from quinn._front.cli.answers import Request, as_text, scorable
from quinn._front.cli.terms import CommandTerms
from quinn._front.files.layout import Say
from quinn._front.files.reader import IfPresent, NoRowsError, Reader, Table
from quinn._posterior.ahead import rows_ahead
from quinn._posterior.conditioning import counted, read_seen
from quinn._posterior.fitted_model import Fit
from quinn._storage import netcdf
from quinn._storage.atomic_write import Kind, check_writable, write_whole
from quinn._storage.schema import Stored, fit_from

_ROLES = ("response", "event", "entry", "weights")  # the flags that name a column's part in a fit
_LISTS = ("unshrunk", "groups", "increasing", "decreasing", "linear", "coordinates")
_ANSWERS = {"yes": 1, "no": 0, "y": 1, "n": 0}


def install(options: Namespace, say: Say) -> None:
    from quinn._fitting.pipeline import prepare_machine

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
    lists: dict[str, Any] = {name: getattr(options, name) or None for name in _LISTS}
    model = quinn.QuinnRegressor(
        options.model, bounds=tuple(options.bounds or ()) or "auto", atoms=options.atoms,
        resolution=options.resolution, discrete=options.discrete, effort=options.effort,
        random_state=options.seed, n_jobs=options.jobs, exposure=options.exposure,
        weighting=options.weighting, series=options.series, **lists,
        periods=options.periods[0] if len(options.periods) == 1 else options.periods,
    )  # fmt: skip
    for name in ("groups", "coordinates"):
        if getattr(options, f"finds_{name}") and not lists[name]:
            model.set_params(**{name: "auto"})
    with _in_users_terms(None):
        Options.read(model.get_params())
    _check_outputs([options.data], {"fit": options.out, "report": options.report})
    numeric = [name for name in (options.response, options.entry, options.weights) if name]
    roles, labels = [*numeric, *filter(None, [options.event])], options.category + options.groups
    if len(set(roles)) < len(roles):
        raise ValueError("--response, --event, --entry and --weights must name different columns.")
    known = {name: Column(name, "category") for name in labels}
    known |= {name: Column(name, "number") for name in numeric}
    reader = Reader(say, options.decimal, options.dates, known, encoding=options.encoding)
    named = [name for name in (options.exposure, options.series) if name not in (None, "auto")]
    named += [name for each in lists.values() for name in each or ()]
    table = reader.read(options.data, [*roles, *labels, *named], options.ignore)
    table, left_out = _answered(table, options.response, say)
    columns = {role: getattr(options, role) for role in _ROLES}
    with _in_users_terms(table, options.response) as cautions:
        model.fit(table.frame.drop(columns=roles), *_observations(table.frame, columns))
    model._annotations = {
        "spellings": table.spellings, "columns": columns, "source": options.data.name,
        "left_out": left_out, "cautions": cautions,
    }  # fmt: skip
    if options.no_training_data:
        from quinn._front.report.discretion import Discretion

        # A warning may quote a row.
        cautions[:] = map(Discretion(model._fit, model._fit.rows("a fit"), False).caution, cautions)
    if options.out:
        # How many cores to use is for whoever opens the file to say.
        model.set_params(n_jobs=-1).save(options.out, not options.no_training_data)
        model.set_params(n_jobs=options.jobs)
        say(f"Saved the fit in {options.out}.")
    with _in_users_terms(None):
        print(model.summary())
    if options.report:
        _write_page(options.report, model, say, name_groups=options.name_groups)


def predict(options: Namespace, say: Say) -> None:
    request = Request.read(options)
    if clashes := [name for name in options.keep if name in request.titles]:
        raise ValueError(f"The output has its own column {listing(clashes)}. Rename the file's.")
    stored = _open(options)
    numeric = [] if options.zscore is None else [options.zscore]
    if options.zscore in stored.fit.covariates.names:
        raise ValueError(
            f"--zscore {options.zscore!r} is a covariate. Name the column that holds each row's "
            f"{stored.fit.response_name}."
        )
    columns = stored.annotations.get("columns", {}) if numeric else {}
    events, entries = (
        [IfPresent(columns[r])] if columns.get(r) else [] for r in ("event", "entry")
    )
    seen = _seen(stored, options, say) if isinstance(options.given, Path) else options.given
    if options.ahead is None:
        table = _read_as_fitted(
            stored, options.data, options, say, numeric + entries, events, options.keep
        )
    else:
        table = _ahead(stored, seen, request, options, say)
    y = _to_score(stored.fit, table, options.zscore, columns, say) if numeric else None
    with _in_users_terms(table):
        answers = request.answer(stored.fit, table.frame, seen, y)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # whatever the locale, copies keep their letters
    result = pd.concat([as_text(table.copied, say), answers], axis=1)
    result.to_csv(sys.stdout, index=False, lineterminator="\n")


def _ahead(stored: Stored, seen: Any, request: Request, options: Namespace, say: Say) -> Table:
    """Return the next times, which the output copies, with any other covariates from the file."""
    if options.zscore is not None:
        raise ValueError("--zscore needs responses, which --ahead has not yet. Leave one out.")
    check.whole("--ahead", options.ahead, 1)
    with _in_users_terms(None):
        after = seen if isinstance(seen, Observations) else None
        times = rows_ahead(stored.fit, options.ahead, "--ahead", after)
    if clashes := [name for name in times if name in request.titles]:
        raise ValueError(f"The output has its own column {listing(clashes)}. Rename the fit's.")
    others = [name for name in stored.fit.covariates.names if name not in times]
    written = times.astype(str).where(times.notna())
    if options.data is None:
        if missing := others or [name for name in options.keep if name not in times]:
            raise ValueError(
                f"--ahead gives {listing(times)}, but not {listing(missing)}. Add a file that has "
                f"those for the {len(times):,} rows, series by series and in order of time."
            )
        return Table(times, None, {}, written)
    kept = [name for name in options.keep if name not in times]
    table = _read_as_fitted(stored, options.data, options, say, copied=kept, optional=list(times))
    if own := [name for name in times if name in table.frame]:
        raise ValueError(f"{options.data} has its own {listing(own)}. Leave out --ahead, or that.")
    if len(table.copied) != len(times):
        raise ValueError(
            f"{options.data} has {len(table.copied):,} rows, and --ahead gives {len(times):,}. "
            "Give one for each, series by series and in order of time."
        )
    frame, copied = times.join(table.frame), written.join(table.copied)
    return replace(table, frame=frame, copied=copied)


def _seen(stored: Stored, options: Namespace, say: Say) -> Observations | None:
    """Read the rows of ``--given`` that have a response and a weight, if there are any."""
    with _in_users_terms(None):
        read_seen(stored.fit, ())  # a fit of independent rows refuses even an empty file
    with suppress(NoRowsError):
        table, y, weights = _read_answered(stored, options.given, "--given", options, say)
        with _in_users_terms(table):
            used = counted(weights, len(table.frame))
        if used.any():
            with _in_users_terms(table := table.where(pd.Series(used))):
                return read_seen(stored.fit, (table.frame, y[used]))
    say(f"{options.given} has no response that counts, so nothing was seen.")
    return None


def _to_score(fit: Fit, table: Table, name: str, columns: Mapping[str, str], say: Say) -> pd.Series:
    """Return the responses in a column, with gaps for those that can have no z-score."""
    marks = {role: columns[role] for role in ("event", "entry") if columns.get(role)}
    found = {"response": name} | {role: n for role, n in marks.items() if n in table.frame}
    unmarked = not columns and fit.training is not None and not fit.training.plain
    if unmarked or len(found) <= len(marks):
        say("The fit has censored or late rows. Any that this file does not mark count as exact.")
    whole = table.frame[list(found.values())].notna().all(axis=1)
    with _in_users_terms(rows := table.where(whole)):
        observed = _observations(rows.frame, found)[0]
        return scorable(fit, table.frame[name], observed, whole.to_numpy(), say)


def report(options: Namespace, say: Say) -> None:
    from quinn._front.report.cases import read_cases
    from quinn._front.report.held_out import read_test

    _check_outputs([options.fit, options.test, options.cases], {"report": options.out})
    stored = _open(options)
    fit, given, notes = stored.fit, dict[str, Any](title=options.title), []
    if not options.test:
        fit.rows("a report", "Give other rows with their responses, as --test HELD.csv.")
    if options.test:
        table, y, weights = _read_answered(stored, options.test, "--test", options, say)
        with _in_users_terms(table) as cautions:
            given["test"] = read_test(fit, table.frame, y, weights)
        notes += [(options.test.name, caution, False) for caution in cautions]
    if options.cases:
        table = _read_as_fitted(stored, options.cases, options, say)
        with _in_users_terms(table) as cautions:
            given["cases"] = read_cases(fit, table.frame)
        notes += [(options.cases.name, caution, True) for caution in cautions]
    model = quinn.QuinnRegressor(n_jobs=options.jobs)._adopt(stored)
    _write_page(options.out, model, say, notes=notes, name_groups=options.name_groups, **given)


def _write_page(path: Path, model: Any, say: Say, **given: Any) -> None:
    from quinn._front.report.page import page

    with in_terms(CommandTerms(None)):
        write_whole(path, page(model, **given).encode(errors="replace"), "report")
    say(f"Wrote the report to {path}.")


def _open(options: Namespace) -> Stored:
    """Read the fit with no estimator about it, since scikit-learn takes a second to import."""
    with _in_users_terms(None):
        jobs = read_jobs(options.jobs)
    stored = fit_from(netcdf.read(options.fit))
    return replace(stored, fit=replace(stored.fit, n_jobs=jobs))


def _read_as_fitted(
    stored: Stored,
    path: Path,
    options: Namespace,
    say: Say,
    numeric: Sequence[str] = (),
    others: Sequence[str] = (),
    copied: Sequence[str] = (),
    optional: Sequence[str] = (),
) -> Table:
    """Read the covariates as the fit read them, with some more columns."""
    covariates, spellings = stored.fit.covariates, stored.annotations.get("spellings", {})
    known = {i.column.name: i.column for i in covariates.items if not np.isnan(i.typical)}
    known |= {name: Column(name, "number") for name in numeric}
    reader = Reader(say, options.decimal, options.dates, known, spellings, options.encoding)
    names = [IfPresent(name) if name in optional else name for name in covariates.names]
    return reader.read(path, [*names, *numeric, *others], None, copied)


def _read_answered(
    stored: Stored, path: Path, flag: str, options: Namespace, say: Say
) -> tuple[Table, Any, Any]:
    """Read rows that have a response as the fit read its own: the table, y and any weights."""
    fit = stored.fit
    columns = stored.annotations.get("columns", {"response": fit.response_name})
    plain = fit.training.plain if fit.training else np.isinf(fit.warp.follow_up).all()
    if "event" not in columns and not plain:
        raise ValueError(
            f"This fit has censored or late rows and was made in Python, so {flag} cannot tell "
            f"which columns mark them. Leave {flag} out, or fit with 'quinn fit'."
        )
    numeric = [name for role, name in columns.items() if name and role != "event"]
    events = [columns["event"]] if columns.get("event") else []
    table = _read_as_fitted(stored, path, options, say, numeric, events)
    table, _ = _answered(table, columns["response"], say)
    with _in_users_terms(table):
        return table, *_observations(table.frame, columns)


def _answered(table: Table, response: str, say: Say) -> tuple[Table, int]:
    """Return the rows that have a response, and how many do not."""
    answered = table.frame[response].notna()
    if left_out := int((~answered).sum()):
        say(f"Left out {left_out:,} of {len(answered):,} rows, which have no {response!r}.")
    return table.where(answered) if left_out else table, left_out


def _observations(frame: pd.DataFrame, columns: Mapping[str, str | None]) -> tuple[Any, Any]:
    """Return the response and any weights, given the column that plays each role."""
    y, events, entries, weights = (frame.get(columns.get(role)) for role in _ROLES)
    if events is not None:
        events = events.astype(object).map(lambda v: _ANSWERS.get(str(v).lower(), v))
    if events is not None or entries is not None:
        y = quinn.censored(y, event=events, entry=entries)
    return y, weights


def _check_outputs(inputs: list[Path | None], outputs: dict[Kind, Path | None]) -> None:
    taken = [path.resolve() for path in inputs if path]
    for kind, path in outputs.items():
        if path is None:
            continue
        if path.expanduser().resolve() in taken:
            raise ValueError(
                f"{path} is also the data, the fit or the other output. Give it its own name."
            )
        taken.append(check_writable(path, kind))


@contextmanager
def _in_users_terms(table: Table | None, response: str = "y") -> Iterator[list[str]]:
    """Let messages name the file's lines and this command's flags, and collect the cautions."""
    with in_terms(words := CommandTerms(table.lines if table else None, response)):
        yield words.cautions
