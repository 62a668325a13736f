"""From the built site to the course module: slides, assignments and the PDF."""
