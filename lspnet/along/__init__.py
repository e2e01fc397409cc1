"""What works along one recording: windows, context, events, stages and streams."""
