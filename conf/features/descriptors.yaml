name: descriptors
split: 4.0  # Hz between the low band and the high
flux_lag: null  # s between the spectra that the flux compares; null: one frame
compress: true  # asinh of the descriptors that carry a unit
select: null  # keep this many, by information gain within the training trials
