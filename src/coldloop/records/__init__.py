"""Reading users' logs; writing and opening run records."""
