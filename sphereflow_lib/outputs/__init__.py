"""What is made of a motion: saved results, resumable runs, tables and the report."""
