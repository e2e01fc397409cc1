name: kfold
folds: 5
