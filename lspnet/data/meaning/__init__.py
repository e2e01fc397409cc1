"""The rules of meaning: which channels are EEG, which events are classes, whose data it is."""
