"""From the chapters to the site: running pages, building, and checking in a browser."""
