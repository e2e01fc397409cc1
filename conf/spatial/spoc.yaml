name: spoc
n_filters: 4  # at most
shrinkage: 0.01  # towards a multiple of the identity
