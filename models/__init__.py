"""Physics only: SI floats and arrays in and out."""
