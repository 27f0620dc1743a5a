"""Users' values to JSON and back."""
