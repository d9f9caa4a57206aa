"""Watching and operating a run while it goes on."""
