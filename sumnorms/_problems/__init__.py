"""What is minimised: the user's data, validated once."""
