"""The built-in sequences and their rig files. They use only what a user's own sequence could."""
