"""The swing arm."""
