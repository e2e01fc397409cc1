"""Options that released programs may give, and that would otherwise be refused."""

# Beside a model that takes the waveforms these have no effect. They get a warning.
WERE_IGNORED = (("estimator", "lsp_hats"), ("features", "power"))
