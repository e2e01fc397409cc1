name: svm
C: null  # inverse penalty; null: chosen within the training trials
kernel: linear  # or rbf
class_weight: balanced  # or null
