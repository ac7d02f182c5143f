"""The commands. `workflow` says what every kind of study offers them, and `run` is the place to start."""
