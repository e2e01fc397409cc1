name: cosine  # from model.lr down to zero
warmup: 0  # epochs in which the rate first rises
