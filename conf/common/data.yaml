data:
  path: null  # a file, a folder or a glob
  sfreq: null  # Hz, for files that do not state it; files at another rate are resampled to it
  channels: null  # [O1,O2]; null: all EEG channels
  subjects: null  # [1,2]
  events: null  # {house:1,face:2}, {move:[T1,T2],rest:T0} or [T1,T2]; null: all
  tmin: null  # s from the event to the first sample
  tmax: null  # s to the end of the trial, which is not included
  classes: null  # Bonn sets, as in AB-CD-E; null: A-E
  window: null  # s; cuts long recordings into windows, which stay on one side of every split
  step: null  # s between windows; null: a window, or half of one in predict
  label_from: auto  # events or folder
  events_file: null  # a table with onset and label; found by itself if named NAME_events.tsv
  subject_pattern: null  # a regular expression that finds the subject in a path
  drop_nonfinite: false  # drop trials with NaN instead of stopping
  marker: null  # the marker column, by title or number, or the trigger channel
  table: auto  # continuous (a sample a row) or trials (a trial a row)
  encoding: null  # of text files without a byte-order mark
  decimal: null  # . or ,
  variable: null  # the array with the samples, in .mat and .npz
  labels: null  # the array with the labels, or a file of them
  axes: null  # their order, as in [channel,time,trial]
