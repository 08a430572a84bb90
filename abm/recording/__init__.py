"""What a model writes down."""
