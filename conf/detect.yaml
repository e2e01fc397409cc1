defaults:
  - predict
  - _self_

output: detected.tsv
