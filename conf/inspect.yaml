defaults:
  - common/data@_here_
  - _self_
  - data: files
