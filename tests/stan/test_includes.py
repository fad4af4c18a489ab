from pathlib import Path

import cmdstanpy
import numpy as np
from scipy import special, stats
from support import network

from quinn._engine.build.programs import stan_program


def test_each_function_matches_scipy(tmp_path):
    rng, basis, net = np.random.default_rng(0), network().basis, network(False, hidden=(4, 2))
    r, k = np.array([-30, -1.5, 0, 0.2, 7]), np.array([0.25, 1, 1, 3, 30])
    x, w = rng.normal(size=(5, 3)), rng.normal(size=net.size)
    data = {"N": 5, "K": basis.size, "P": len(w), "r": r, "r_upper": r + 1, "k": k, "w": w, "x": x}
    tails = np.array([[0.3, 9], [2, 9], [1, 1], [9, 6], [9, 0.7]])

    def cdf(r):
        delta = np.where(r.real < 0, *tails.T)
        return 1 / (1 + np.exp(-2 * np.sinh(delta * np.arcsinh(r / 2)) / delta))

    program = cmdstanpy.CmdStanModel(
        exe_file=stan_program(Path(__file__).with_name("functions.stan"))
    )
    run = program.sample(
        data | {"tails": tails, "area": basis.areas, "width": list(net.widths)}, chains=1, iter_sampling=2,
        sig_figs=17, fixed_param=True, adapt_engaged=False, show_progress=False,
        output_dir=tmp_path,
    )  # fmt: skip
    z, outputs = cdf(r), net.outputs(w[None], x)[0].T
    # k t^2 is chi-squared on k degrees of freedom, and log t adds its Jacobian.
    prior = (stats.chi.logpdf(np.exp(x.T), k, scale=k**-0.5) + x.T).sum(axis=1)
    expected = {
        "probability": z,
        # A complex step differentiates with no cancellation.
        "log_density": np.log(cdf(r + 1e-20j).imag / 1e-20),
        "exact": basis.density(z),
        "between": np.column_stack([np.ones(5), basis.mass(z, cdf(r + 1))]),
        "outputs": outputs,
        "mixed": np.log((special.softmax(outputs, axis=1) * basis.density(z)).sum(axis=1)),
        "prior_change": prior[0] - prior[1],
    }
    for name, values in expected.items():
        np.testing.assert_allclose(run.stan_variable(name)[0], values, atol=1e-10, err_msg=name)
