checkpoint: null  # model.pt, or the run folder that holds it
output: null  # FILE.pt2
