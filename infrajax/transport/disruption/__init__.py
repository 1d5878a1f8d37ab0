"""What it costs when a road is cut for a day."""
