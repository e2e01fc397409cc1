"""Gaussian naive Bayes, fitted by scikit-learn and applied in torch."""

import math

import numpy as np
import torch
from torch import Tensor, nn

from lspnet.options import Positive
from lspnet.stages.base import Layout
from lspnet.stages.source import Source

from .base import FitContext, Model


class NaiveBayes(Model, name="naive_bayes"):
    """``smoothing`` is added to every variance. Features come standardised, so it has no unit."""

    smoothing: Positive = 1e-9

    def build(self, layout: Layout) -> Layout:
        layout.target.require_classes("model=naive_bayes", "Use model=svm or model=mlp.")
        shape = (self.n_classes, math.prod(layout.shape))
        self.means, self.variances = nn.Buffer(torch.zeros(shape)), nn.Buffer(torch.ones(shape))
        self.priors = nn.Buffer(torch.zeros(self.n_classes))
        return layout

    def fit_source(self, source: Source, y: np.ndarray, context: FitContext) -> None:
        from sklearn.naive_bayes import GaussianNB

        fit = GaussianNB(var_smoothing=0).fit(source.collect().flatten(1).double().numpy(), y)
        self.means.copy_(torch.from_numpy(fit.theta_))
        self.variances.copy_(torch.from_numpy(fit.var_ + self.smoothing))
        self.priors.copy_(self.log_priors(y))

    def finish(self, prepared: Tensor) -> Tensor:
        distances = (prepared.flatten(1).unsqueeze(1) - self.means).square() / self.variances
        return self.priors - (distances + self.variances.log()).sum(-1) / 2
