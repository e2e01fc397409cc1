defaults:
  - common/data@_here_
  - _self_
  - data: files

stream: null  # its name; the markers go into NAME-markers
speed: 1  # above 1, the time stamps run ahead of the clock, so a reader's lag means nothing
