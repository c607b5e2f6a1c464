"""What only one kind of model needs. No folder here imports another."""
