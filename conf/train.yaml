defaults:
  - common/pipeline@_here_
  - _self_
  - spatial: none
  - estimator: lsp_hats
  - features: multichannel  # power for one channel, and for a model that takes no table
  - model: mlp
  - optimizer: adamw
  - scheduler: cosine
  - augment: none
  - evaluation: holdout
  - logger: csv
  - experiment: null
  - data: simulated  # last, so that a file of your own here can choose its evaluation
  - override hydra/job_logging: none

seed: 0
context: none  # past or both: which neighbouring windows a decision may use
keep: all  # or scores: no final model and no report; best: those for a sweep's winner alone
threads: null  # CPU threads; null: all

evaluation:
  repeats: 1
  folds: null  # of kfold; with cross_subject or cross_session, null leaves one out
  test_size: 0.2  # of holdout
  stratify: true  # folds of people or sessions get equal shares of each class
  per_subject: false  # train and test within each subject
  unit: auto  # what stays whole in a split and counts once: trial, block, file or subject
  permutations: 0  # shuffles of the labels, for a p-value against chance
  calibration: null  # N, or a list: the first trials of each held-out subject or session adapt the model. Or all, without labels
  calibration_labels: true  # false: their labels are not used
  event: null  # a class, such as seizure, to detect and score by events
  positive: null  # the class of interest; null: the second of two
  prevalence: null  # its share where the model will be used, for risks and predictive values
  sensitivity: null  # 0.9: pick a threshold that finds that share of it, and keep it with the model
  covariates: null  # [age,sex]: what the EEG has to add to
  sizes: null  # [10,20,40]: a learning curve over so many training people, or trials
  pause: 0.5  # s between two selections, for the information transfer rate

trainer:  # any argument of Lightning's Trainer
  accelerator: auto
  devices: 1
  num_nodes: 1
  strategy: auto
  max_epochs: null  # null: model.epochs

hydra:
  output_subdir: null  # Hydra must not write into a folder that may be another run's
  run:
    dir: outputs/${now:%Y-%m-%d_%H-%M-%S_%f}
  sweep:
    dir: multirun/${now:%Y-%m-%d_%H-%M-%S_%f}
  job:
    name: lspnet
  callbacks:
    sweep_start:
      _target_: lspnet.cli.train.SweepStart
  help:
    template: |
      lspnet train [-m] [KEY=VALUE ...]
        evaluate a pipeline, fit it on all trials and save it; -m sweeps over KEY=A,B

      Groups, as in estimator=hann:
      $APP_CONFIG_GROUPS
      Options, as in data.tmax=0.5:
      $CONFIG
