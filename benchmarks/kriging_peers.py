"""Each peer with a Matérn 5/2 kernel, a length scale per input, a constant mean and its default search.

An entry fits (X, y) and returns a function from new points to their mean and variance (or deviation).
"""

import numpy as np


def simopt(X, y, kernel=None):
    from simopt import Kriging

    model = Kriging(kernel).fit(X, y)
    return lambda new: model.predict(new, return_std=True)


def _in_batches(predict):
    """For the libraries that build a matrix of every new point against every other."""
    return lambda new: np.hstack([np.reshape(predict(part), (2, -1)) for part in np.array_split(new, 40)])


def libkriging(X, y):
    import pylibkriging

    model = pylibkriging.Kriging(y, X, "matern5_2")
    return _in_batches(lambda new: model.predict(new, True, False, False)[:2])


def scikit_learn(X, y):
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    kernel = kernels.ConstantKernel() * kernels.Matern(np.ones(X.shape[1]), nu=2.5)
    model = GaussianProcessRegressor(kernel, normalize_y=True).fit(X, y)
    return lambda new: model.predict(new, return_std=True)


def hetgpy(X, y):
    from hetgpy import homGP

    model = homGP()
    model.mleHomGP(X, y, covtype="Matern5_2")

    def predict(new):
        result = model.predict(new)
        return result["mean"], result["sd2"]

    return _in_batches(predict)


def egobox(X, y):
    from egobox import CorrelationSpec, Gpx

    model = Gpx.builder(corr_spec=CorrelationSpec.MATERN52, seed=0).fit(X, y)
    return lambda new: (model.predict(new), model.predict_var(new))


def smt(X, y):
    from smt.surrogate_models import KRG

    model = KRG(corr="matern52", print_global=False)
    model.set_training_values(X, y)
    model.train()
    return lambda new: (model.predict_values(new), model.predict_variances(new))


PEERS = {
    "libKriging": libkriging,
    "scikit-learn": scikit_learn,
    "hetgpy": hetgpy,
    "egobox": egobox,
    "SMT": smt,
}
