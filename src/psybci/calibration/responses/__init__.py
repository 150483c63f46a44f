"""How a family's response is measured and drawn in a group of people."""
