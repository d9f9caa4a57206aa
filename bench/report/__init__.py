"""Reports: one offline HTML page, JUnit, and the terminal."""
