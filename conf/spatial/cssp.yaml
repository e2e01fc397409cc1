name: cssp
n_filters: 4  # at most
shrinkage: 0.01  # towards a multiple of the identity
delays: [0.006, 0.012, 0.025, 0.04]  # s; one is chosen within the training trials
