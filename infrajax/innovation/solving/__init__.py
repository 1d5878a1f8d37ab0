"""Running the model for a public function, and turning what goes wrong into errors and warnings."""
