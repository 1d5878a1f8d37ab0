"""The front door that values projects, and its result."""
