name: cross_dataset  # of data.path=[a,b]
