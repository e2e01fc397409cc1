"""What is predicted: its encoding, loss, output, scores and chance level."""
