"""What keeps the food cold, whatever a policy asks."""
