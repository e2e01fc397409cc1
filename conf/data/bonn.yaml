# The Bonn epilepsy segments, from data.path.
name: bonn
