name: lsp
fmin: null  # Hz; null: fstep
fmax: null  # Hz, or nyquist; null: 40, or Nyquist if that is lower
fstep: null  # Hz; null: 1 / duration, at least 1
hop: null  # s; null: a 32nd of the trial, at most 0.125
window: null  # s; null: the trial, at most 1
method: signed  # or published: the papers' kernel and truncation
n_tapers: 32  # at most
trainable: false  # train the weights of the tapers with the network
L: 120.0  # background power; only its ratio to a_q matters
a_q: 500.0  # height of the burst
b_q: 0.2  # s, time of its peak
c_q: 800.0  # 1/s², its narrowness
c_r: 15000.0  # 1/s², narrowness of the correlation
