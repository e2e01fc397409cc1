data:
  path: null  # a file, a folder or a glob; or a list of them, one for each data set
  same_subjects: null  # whether an id in several files or sets is one person; null: as far as they show
  sfreq: null  # Hz, for files that do not state it; files at another rate are resampled to it
  channels: null  # [O1,O2]; null: all EEG channels
  subjects: null  # [1,2]
  events: null  # {house:1,face:2}, {move:[T1,T2],rest:T0} or [T1,T2]; null: all
  tmin: null  # s from the event to the first sample
  tmax: null  # s to the end of the trial, which is not included
  classes: null  # Bonn sets, as in AB-CD-E; null: A-E
  target: null  # a number to predict: an array of the file, or a column of its events, metadata or participants
  window: null  # s; cuts long recordings into windows, which stay on one side of every split
  step: null  # s between windows; null: a window, or half of one in predict
  l_freq: null  # Hz, high-pass on the continuous recording
  h_freq: null  # Hz, low-pass
  notch: null  # Hz, one or a list
  causal: false  # filter and resample from past samples only, as a live stream needs
  baseline: null  # [-0.2,0]: s from the event; its mean is taken off, in place of preprocess.demean
  reject: null  # largest peak-to-peak amplitude of a trial, in the file's unit (1e-4 for volts)
  background: null  # the class of all time that no event covers, with window
  interpolate: true  # bad and missing electrodes, by spherical splines
  label_from: auto  # events or folder
  events_file: null  # a table with onset, label and perhaps file; found by itself if named NAME_events.tsv
  subject_pattern: null  # a regular expression that finds the subject in a path
  confounds: null  # [site]: arrays or columns within whose values the verdict compares the classes
  columns: null  # [age,sex]: further columns of a table of people, to keep with the trials
  drop_nonfinite: false  # drop trials with NaN instead of stopping
  marker: null  # the column of markers, or of a table of events or labels, the trigger channel, or the XDF stream
  table: auto  # continuous (a sample a row) or trials (a trial a row)
  encoding: null  # of text files without a byte-order mark
  decimal: null  # . or ,
  variable: null  # the array with the samples in .mat and .npz, the sheet, or the XDF stream
  labels: null  # an array, a column, a table of people, a file of labels, or a folder with such a file a recording
  axes: null  # their order, as in [channel,time,trial]
