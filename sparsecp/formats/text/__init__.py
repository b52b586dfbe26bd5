"""What the text formats share: numbers, rows and columns."""
