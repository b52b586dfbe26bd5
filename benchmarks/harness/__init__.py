"""What the commands share: processes with limits, the check of an answer, the problems, and tables."""
