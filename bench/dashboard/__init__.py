"""`bench serve`: one page to start, watch and review runs."""
