import copy
import json
import pickle
import re
from dataclasses import fields, replace

import h5netcdf
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, WINDOWS, quick, run_python, start_python

import quinn
from quinn._data.terms.term import Term
from quinn._math.arrays import shortened
from quinn._storage import schema

NO_ROOM = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))"


@pytest.fixture
def saved(model, tmp_path):
    model.save(path := tmp_path / "my fït.nc")
    return path


def test_a_fit_comes_back_whole(model, table, saved):
    loaded = quinn.load(saved)
    np.testing.assert_array_equal(
        loaded.predict(table[0], [0.1, 0.9]), model.predict(table[0], [0.1, 0.9])
    )
    assert loaded.get_params() == model.get_params()
    assert loaded.diagnostics_ == model.diagnostics_
    assert loaded.summary() == model.summary()
    assert str(loaded.waic()) == str(model.waic())
    with xr.open_dataset(saved, engine="h5netcdf") as plain:
        assert plain.attrs["format_version"] == 4


def test_unusual_arguments_are_saved(table, tmp_path):
    X, y = table[0].to_numpy()[:, :2], table[1].abs().round()
    settings = {"n_hidden": (np.int64(3), 2), "bounds": (0, np.inf), "atoms": np.array([0.0])}
    model = quick(discrete=True, random_state=np.random.default_rng(0), **settings).fit(X, y)
    model.save(tmp_path / "fit.nc")
    loaded = quinn.load(tmp_path / "fit.nc")
    assert (loaded.n_hidden, loaded.bounds, loaded.atoms) == ((3, 2), (0, np.inf), [0])
    assert loaded.score(X, y) == model.score(X, y)


def test_it_predicts_with_no_cmdstan_and_no_compiler(model, table, saved, tmp_path):
    code = (
        "from support import *; print(quinn.load(sys.argv[1]).predict(mixed_table()[0]).tolist())"
    )
    bare = {"HOME": tmp_path, "PATH": "", "CMDSTAN": "", "QUINN_CACHE": tmp_path / "none"}
    found = json.loads(run_python(code, saved, QUINN_OFFLINE=1, **bare))
    np.testing.assert_allclose(found, model.predict(table[0]), atol=2e-5)  # single precision
    assert not (tmp_path / "none").exists()


def test_the_training_rows_can_be_left_out(model, table, tmp_path):
    model.save(tmp_path / "fit.nc", training_data=False)
    assert table[1].to_numpy()[:4].tobytes() not in (tmp_path / "fit.nc").read_bytes()
    loaded = quinn.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(loaded.predict(table[0]), model.predict(table[0]))
    xr.testing.assert_equal(quinn.ale(loaded, "dose", X=table[0]), quinn.ale(model, "dose"))
    assert "not saved" in loaded.summary()
    with pytest.raises(ValueError, match="without its training rows.*training_data=True"):
        loaded.waic()


@pytest.mark.filterwarnings("ignore:The LOO")
def test_the_default_answers_need_only_the_draws_of_auto(model, table, tmp_path):
    long, X, fit = copy.copy(model), table[0][:4], model._fit
    statistics = {name: np.tile(values, 3) for name, values in fit.statistics.items()}
    weights = np.hstack([fit.weights, fit.weights[::-1], fit.weights[:, ::-1]])
    long._fit = replace(
        fit, weights=weights, scales=np.tile(fit.scales, (3, 1)), statistics=statistics,
        predict_draws=24,
    )  # fmt: skip
    long.save(tmp_path / "all.nc")
    long.save(tmp_path / "auto.nc", n_draws="auto")
    whole, small = quinn.load(tmp_path / "all.nc"), quinn.load(tmp_path / "auto.nc")
    assert (whole._fit.n_draws, small._fit.n_draws) == (600, 200)
    for ask in (
        lambda m: m.predict(X, [0.001, 0.5]),
        lambda m: m.predict_distribution(X).bands().mean(),
        lambda m: quinn.importance(m, 0.5, X=X, n_bins=2)["estimate"],
    ):
        np.testing.assert_array_equal(ask(small), ask(long))
    assert small.diagnostics_ == long.diagnostics_
    assert small.to_arviz()["sample_stats"]["diverging"].shape == (2, 100)
    assert small.loo().n_samples == 200
    with pytest.raises(ValueError, match=r"n_draws.*'all'.*'auto'"):
        long.save(tmp_path / "some.nc", n_draws=50)


def test_a_saved_weight_takes_under_three_bytes(model, tmp_path):
    def size(width):
        large = copy.copy(model)
        weights = shortened(np.random.default_rng(0).normal(size=(2, 100, width)))
        large._fit = replace(model._fit, weights=weights)
        large.save(tmp_path / "fit.nc")
        return (tmp_path / "fit.nc").stat().st_size

    assert size(2000) - size(1000) < 3 * 2 * 100 * 1000
    np.testing.assert_array_equal(shortened(model._fit.weights), model._fit.weights)


@given(st.floats(-100, 100))
def test_a_shortened_weight_keeps_five_decimals_and_its_sign(weight):
    (short,) = shortened(np.array([weight])).astype(float)
    assert abs(short - weight) <= 2**-17
    assert short * weight >= 0


@pytest.mark.parametrize("weight", [0.0, -0.0, 0.1, 8191.5, -8191.5, 1e6, np.nan])
def test_any_weight_comes_back_exactly(model, weight, tmp_path):
    odd, weights = copy.copy(model), model._fit.weights.copy()
    weights[0, :2, 0] = weight, -weight
    odd._fit = replace(model._fit, weights=weights)
    odd.save(tmp_path / "fit.nc")
    assert quinn.load(tmp_path / "fit.nc")._fit.weights.tobytes() == weights.tobytes()


def test_damaged_foreign_and_newer_files_are_refused(saved, tmp_path):
    content, other = saved.read_bytes(), tmp_path / "other.nc"
    middle = len(content) // 2
    for broken in (
        b"",
        content[:5],
        content[:middle],
        content[:-1],
        content[:middle] + bytes(64) + content[middle + 64 :],
    ):
        other.write_bytes(broken)
        with pytest.raises(ValueError, match="truncated or damaged"):
            quinn.load(other)
    other.write_text("a,b\n1,2\n")
    with pytest.raises(ValueError, match="not a saved quinn fit"):
        quinn.load(other)
    xr.Dataset({"a": ("x", [1])}).to_netcdf(other, engine="h5netcdf")
    with pytest.raises(ValueError, match="not a saved quinn fit"):
        quinn.load(other)
    with h5netcdf.File(saved, "a") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(ValueError, match="version 99.*newer.*Upgrade"):
        quinn.load(saved)


@pytest.mark.parametrize(
    ("mishap", "code"),
    [
        # Windows has no limit on a file's size, so there the last write fails for another reason.
        ("os.fsync = lambda _: os.write(-1, b'')" if WINDOWS else NO_ROOM, 1),
        ("os.fsync = lambda _: os.kill(os.getpid(), 9)", 9 if WINDOWS else -9),
    ],
    ids=["no room", "killed"],
)
def test_a_failed_save_leaves_the_old_file_whole(saved, mishap, code):
    before = saved.read_bytes()
    script = f"import os, sys, quinn; m = quinn.load(sys.argv[1]); {mishap}; "
    process = start_python(script + "m.save(sys.argv[1], training_data=False)", saved)
    _, errors = process.communicate()
    assert process.returncode == code
    assert saved.read_bytes() == before
    if code == 1:
        assert "earlier file is unchanged" in errors
        assert list(saved.parent.iterdir()) == [saved]


def keys(value, prefix=""):
    if isinstance(value, list) and value:
        return {key for item in value for key in keys(item, prefix)}
    if isinstance(value, dict) and "$float" not in value:
        return {key for name, item in value.items() for key in keys(item, f"{prefix}.{name}")}
    return {prefix[1:]}


def test_the_file_holds_standard_json_with_exactly_the_documented_keys(saved):
    with h5netcdf.File(saved) as file:
        text, arrays = file.attrs["description"], set(file.variables)
    description = json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))
    assert set(description.pop("parameters")) == set(quinn.QuinnRegressor().get_params())
    assert description.pop("annotations") == {}
    terms = description["covariates"]["items"][0]["terms"]
    assert [term["type"] for term in terms] == ["value"]
    for item in description["covariates"]["items"]:
        item["terms"] = []
    bend = " ".join(f"bend.{key}" for key in ("power", "origin", "knee", "low", "high"))
    pinned = {
        "fit": "response_name n_rows gradients scale_names ending predict_draws nested surveyed "
        "unshrunk new_draws "
        "given_training "
        "copies",
        "fit.findings": "misses doubts",
        "warp": f"lower upper atoms resolution discrete softness centre spread "
        f"follow_up blur found_atoms logged found_grid found_bounds brims {bend}",
        "network": "n_inputs hidden n_atoms spread_floor base lookups input_range directed "
        "exposure dependence",
        "network.basis": "n_intervals order clamped",
        "covariates": "named first_group timeline chart",
        "covariates.items": "typical low high had_gaps terms direction route place usual crowded",
        "covariates.items.column": "name kind levels zone form",
        "diagnostics": "rhat ess_bulk ess_tail divergences converged quantile_error reliable",
    }
    expected = {f"{part}.{key}" for part, names in pinned.items() for key in names.split()}
    assert keys(description) == expected
    statistics = "lp acceptance_rate step_size tree_depth n_steps diverging energy total_log_lik"
    assert arrays == {
        "weight_steps", "scales", *(f"statistic_{name}" for name in statistics.split()),
        *(f"training_{name}" for name in ("codes", "lower", "upper", "frequencies", "entry")),
    }  # fmt: skip
    manual = (ROOT / "docs" / "file-format.md").read_text()
    assert [key for key in expected if f"`{key.split('.')[-1]}`" not in manual] == []


def test_every_term_and_optional_part_is_stored_with_exactly_the_documented_keys():
    manual = (ROOT / "docs" / "file-format.md").read_text()
    rows = re.findall(r'^\| ((?:`"[a-z ]+"`(?:, )?)+) \| ([^|]*) \|', manual, re.M)
    documented = {
        kind: set(re.findall(r"\w+", names))
        for kinds, names in rows
        for kind in re.findall(r'"(.+?)"', kinds)
    }
    kinds = {name: kind for name, kind in schema._subclasses(Term).items() if name}
    kinds |= {
        name: schema._CLASSES[name]
        for name in (
            "exposure",
            "dependence",
            "lookups",
            "misses",
            "doubts",
            "timeline",
            "chart",
            "outlook",
            "cadence",
        )
    }
    assert {name: {f.name for f in fields(kind)} for name, kind in kinds.items()} == documented


def test_a_bent_and_coded_fit_comes_back_whole(tmp_path):
    rng = np.random.default_rng(0)
    X = np.column_stack(
        [rng.lognormal(0, 2, 200), np.where(rng.random(200) < 0.5, 999, range(200))]
    )
    y = X[:, 0] * rng.lognormal(size=200)
    model = quick().fit(X, quinn.censored(np.minimum(y, 50), event=y < 50))
    model.save(tmp_path / "fit.nc")
    assert not model._fit.warp.bend.straight
    for same in (quinn.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(model))):
        assert (same._fit.warp, same._fit.covariates) == (model._fit.warp, model._fit.covariates)


def test_a_newer_pickle_says_to_upgrade(model):
    state = model.__getstate__()
    state["_stored"]["format_version"] = 99
    with pytest.raises(ValueError, match="version 99.*newer.*Upgrade"):
        quinn.QuinnRegressor().__setstate__(state)


def test_a_pickle_keeps_a_pools_weights_and_labels(model, table):
    X = table[0][:9]
    pools = model.predict_distribution(X, 4).pool(X["dose"], by=X["site"])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(pools)).cdf(9), pools.cdf(9))
