"""What a person does with a bridge or its sensors. Nothing here prints or asks."""
