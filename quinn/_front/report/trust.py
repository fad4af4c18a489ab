"""The report's one verdict on whether the fit can be trusted, and its reasons."""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum

from quinn._checks.messages import count
from quinn._evaluation.calibration import Calibration
from quinn._evaluation.diagnostics import Diagnostics
from quinn._front.report.markup import Html, bullets, tag

# In the share of cases that a 90% range holds: a miss that does no harm, even if there are rows
# enough to detect it, and one that makes the ranges useless.
_HARMLESS_MISS, _GRAVE_MISS = 0.02, 0.1
_MISSES_SHOWN = 3


class Grade(IntEnum):
    SOUND, CARE, UNSOUND = range(3)


Reason = tuple[Grade, str]
_VERDICTS = {
    Grade.SOUND: "Yes: it passed its checks",
    Grade.CARE: "With care",
    Grade.UNSOUND: "Not as it stands",
}


def verdict(reasons: Sequence[Reason]) -> Html:
    """The worst reason decides, and comes first."""
    ordered = sorted(reasons, key=lambda reason: -reason[0])
    grade = ordered[0][0]
    heading = tag("h2", f"Can it be trusted? {_VERDICTS[grade]}")
    listed = bullets(text for _, text in ordered)
    return tag("div", heading, listed, style=f"box {grade.name.lower()}")


def chains(found: Diagnostics, warned: bool) -> Reason:
    """`warned` says whether the fit warned of its chains, which the paper's does more readily."""
    if not found.reliable:
        return Grade.UNSOUND, "The computation did not settle, so these results are provisional."
    if warned:
        return Grade.CARE, "The predictions settled, but the computation missed its strict test."
    return Grade.SOUND, "The computation settled: running it for longer would change little."


def ranges(found: Calibration) -> list[Reason]:
    meant, held, low, high = found.counts(0.05, 0.95).iloc[0] / found.total
    grade, judged = Grade.SOUND, "about right"
    if not low <= held <= high and abs(held - meant) > _HARMLESS_MISS:
        grade = Grade.UNSOUND if meant - held > _GRAVE_MISS else Grade.CARE
        judged = "too narrow" if held < meant else "too wide"
    reasons = [(grade, f"Ranges meant to hold 90% of cases held {held:.0%}, so they are {judged}.")]
    if misses := found.tail_misses():
        reasons.append((Grade.CARE, f"Do not rely on the extremes: {'; '.join(map(str, misses))}."))
    if not found.reliable:
        reasons.append(
            (Grade.CARE, "These checks are rough for this fit. Repeat them on new rows.")
        )
    return reasons


def patterns(misses: Sequence[object]) -> list[Reason]:
    if not misses:
        return [
            (Grade.SOUND, "No level or range of a covariate was found to be predicted wrongly.")
        ]
    reasons = [(Grade.CARE, f"The fit misses a pattern in {m}.") for m in misses[:_MISSES_SHOWN]]
    if more := len(misses[_MISSES_SHOWN:]):
        reasons.append(
            (Grade.CARE, f"The checks below list {count(more, 'more place')} like these.")
        )
    return reasons


def usefulness(gain: float) -> list[Reason]:
    return [] if gain > 0 else [(Grade.CARE, "The covariates did not improve the predictions.")]
