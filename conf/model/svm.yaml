name: svm
C: null  # inverse penalty; null: chosen within the training trials
class_weight: balanced  # or null
