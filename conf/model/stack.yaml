name: stack
# Also mdct and descriptors. The image view is made by the chosen estimator and features.
views:
  [tangent, contrast, band_power, spectrum, image, morphology, waveform, flicker, harmonics,
   stimuli, templates]
class_weight: balanced  # or null
max_sfreq: 512  # faster trials are decimated for every view but the image; null: never
