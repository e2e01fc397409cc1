name: moabb
dataset: BNCI2014_001  # the name of a MOABB class
