"""What the widgets do, without Qt."""
