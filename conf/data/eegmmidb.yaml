# PhysioNet motor imagery, from data.path, or else downloaded (subjects 1 to 10 by default).
name: eegmmidb
runs: [4, 8, 12]  # imagined left and right hand
tmin: 0.0
tmax: 3.0
