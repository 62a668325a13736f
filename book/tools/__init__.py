"""The tools behind the project's commands. `tasks.py` lists the commands."""
