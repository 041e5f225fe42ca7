"""What a part is, and how an env's parts step together."""
