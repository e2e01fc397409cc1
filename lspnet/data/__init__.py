"""From files and named data sets to labelled trials."""
