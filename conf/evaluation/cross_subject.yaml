name: cross_subject
