name: mlflow
experiment_name: lspnet
tracking_uri: null  # null: a database in the run folder
