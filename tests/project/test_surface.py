"""The public names, arguments and flags stay as released, and `help()` describes each one."""

import doctest
import inspect
import json
import re
from functools import reduce

import pytest
from support import ROOT

import quinn
from quinn._api.joint import JointDistribution
from quinn._data.simulation import Simulation
from quinn._front.cli.main import main
from quinn._posterior.distribution import Distribution
from quinn._posterior.draws_and_bands import Draws

RELEASED = json.loads((ROOT / "tests/storage/released/format-3/surface.json").read_text())
NAMES = {
    quinn: (
        "JointRegressor "
        "QuinnRegressor WAICSearch ale backtest calibration censored compare contrast decompose "
        "effects explain "
        "importance load metrics misfit plot simulate"
    ),
    quinn.metrics: "coverage crps log_score pinball scorer",
    quinn.plot: (
        "ale calibration cdf contrast density effects "
        "explanation fan forecast importance quantiles "
        "surface trace worm"
    ),
}


def public_callables():
    found = {f"{m.__name__}.{name}": getattr(m, name) for m in NAMES for name in m.__all__}
    estimators = quinn.JointRegressor, quinn.QuinnRegressor, quinn.WAICSearch
    for kind in (*estimators, Distribution, Draws, JointDistribution, Simulation):
        for name, method in inspect.getmembers(kind, inspect.isfunction):
            if name[0] != "_" and method.__module__.startswith("quinn"):
                found[method.__qualname__] = method
    return {name: value for name, value in found.items() if callable(value)}


PUBLIC = public_callables()


def test_the_public_names_are_exactly_these():
    for module, names in NAMES.items():
        assert module.__all__ == names.split()


@pytest.mark.parametrize(("name", "released"), RELEASED["python"].items())
def test_released_calls_still_work(name, released):
    now = inspect.signature(reduce(getattr, name.split("."), quinn)).parameters
    # A call by keyword still works if the argument may now be given by position too.
    kinds = {"given": "POSITIONAL_OR_KEYWORD"}
    assert all(now[each].kind.name == kinds.get(each, kind) for each, kind in released)
    positional = [argument for argument, kind in released if kind.startswith("POSITIONAL")]
    assert list(now)[: len(positional)] == positional
    added = set(now) - {argument for argument, _ in released}
    assert all(now[argument].default is not inspect.Parameter.empty for argument in added)


@pytest.mark.parametrize(("command", "flags"), RELEASED["flags"].items())
def test_released_flags_are_still_there(command, flags, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert set(flags) <= set(re.findall(r"--\w+", capsys.readouterr().out))


@pytest.mark.parametrize("name", PUBLIC)
def test_help_gives_each_parameter_and_the_result(name):
    text, signature = inspect.getdoc(PUBLIC[name]), inspect.signature(PUBLIC[name])
    section = re.search(r"^Parameters\n-+\n(.*?)(^\w+\n-+$|\Z)", text, re.M | re.S)
    heads = re.findall(r"^(\S[^:\n]*)", section[1], re.M) if section else []
    assert set(re.findall(r"\w+", " ".join(heads))) == set(signature.parameters) - {"self"}
    if not inspect.isclass(PUBLIC[name]) and signature.return_annotation != "None":
        assert "\nReturns\n-------\n" in text


@pytest.mark.parametrize("name", [name for name in PUBLIC if ">>>" in PUBLIC[name].__doc__])
@pytest.mark.filterwarnings("ignore")
def test_the_example_in_help_runs(name):
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0
