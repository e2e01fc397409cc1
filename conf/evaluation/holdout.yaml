name: holdout
repeats: 10
