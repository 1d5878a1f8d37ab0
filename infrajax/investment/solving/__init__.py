"""Running the model for a public function, and judging what comes back."""
