"""What the data say about the assumptions behind the errors."""
