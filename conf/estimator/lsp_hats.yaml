name: lsp_hats
fmin: null  # Hz; null: fstep
fmax: null  # Hz, or nyquist; null: 40, or Nyquist if that is lower
fstep: null  # Hz; null: 1 / duration, at least 1
hop: null  # s; null: a 32nd of the trial, at most 0.125
window: null  # s; null: the trial, at most 1
method: signed  # or published: the papers' kernel and truncation
n_tapers: 32  # at most
trainable: false  # train the weights of the tapers with the network
mode: pooled  # or bank: tapers for each class, all applied to every trial
flatten: false  # divide out the 1/f trend before HATS fits the tapers
