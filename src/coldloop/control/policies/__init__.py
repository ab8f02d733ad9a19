"""The policies that ship with coldloop."""
