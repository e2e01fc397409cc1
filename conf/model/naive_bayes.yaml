name: naive_bayes
smoothing: 1.0e-9  # added to each variance of the standardised features
class_weight: balanced  # or null
