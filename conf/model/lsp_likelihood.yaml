name: lsp_likelihood
class_weight: balanced  # or null
