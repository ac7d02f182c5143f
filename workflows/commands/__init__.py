"""The commands that serve every kind of study, or none: run, submit, status, energy and data check."""
