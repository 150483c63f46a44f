"""How many people a design needs."""
