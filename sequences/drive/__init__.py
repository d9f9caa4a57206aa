"""The geared drive."""
