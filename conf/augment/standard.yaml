name: standard  # 0 switches one off
shift: 0.02  # s, at most, either way
channel_dropout: 0.1  # the chance of each channel
noise: 0.1  # of each channel's standard deviation
time_mask: 0.1  # s, at most
freq_mask: 2.0  # Hz, at most
mixup: 0.0  # the beta distribution's parameter, such as 0.2
