"""Where to run: factor spaces and the designs that fill them."""
