"""From readings to what is known of each fridge."""
