"""What exists only so that older programs, models and run folders keep working."""
